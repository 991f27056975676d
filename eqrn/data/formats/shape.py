"""What a row of a table looks like, as against a title, a remark or a total."""

import re
from collections import Counter
from dataclasses import dataclass

from eqrn.data.cells.vocabulary import BLANKS, TOTALS, UNIT, plain
from eqrn.data.formats.lines import (
    DATE,
    EMPTY,
    GAP,
    NUMBER,
    TEXT,
    VALUES,
    Line,
)

LONGEST_ASIDE = 20  # rows of a small table in the metadata, such as a history of the gauge's datum


@dataclass
class Shape:
    """What a row of the table looks like: the usual kind of each cell."""

    kinds: str
    labels: frozenset[tuple[int, str]] = frozenset()  # texts that recur, with their column

    @classmethod
    def of(cls, lines: list[Line]) -> "Shape":
        rows = [line.kinds for line in lines if any(kind in VALUES for kind in line.kinds)]
        if not rows:  # Only categories, as in new rows to forecast.
            widths = Counter(len(line.kinds) for line in lines)
            return cls(TEXT * widths.most_common(1)[0][0] if len(lines) > 1 else "")
        weights: Counter[tuple[int, int]] = Counter()
        for place, kinds in enumerate(rows):  # Later rows count for more, since metadata comes first.
            weights[len(kinds), kinds.find(DATE)] += (1 + place) * (1 + 2 * (DATE in kinds))
        width, date = weights.most_common(1)[0][0]
        rows = [kinds for kinds in rows if (len(kinds), kinds.find(DATE)) == (width, date)]
        columns = zip(*rows[len(rows) // 2 :], strict=True)
        usual = (Counter(kind for kind in column if kind not in (EMPTY, GAP)) for column in columns)
        texts = Counter(
            (column, cell)
            for line in lines
            if len(line.kinds) == width and NUMBER in line.kinds
            for column, cell in enumerate(line.cells)
            if line.kinds[column] in (TEXT, GAP)
        )
        return cls(
            "".join(
                max(kinds, key=lambda kind: (kinds[kind], kind != TEXT), default=EMPTY) for kinds in usual
            ),
            frozenset(label for label, count in texts.items() if count > 1),
        )

    @property
    def has_values(self) -> bool:
        return any(kind in VALUES for kind in self.kinds)

    def fits(self, line: Line) -> bool:
        """Say whether a line could be a row of the table."""
        if line.is_comment and not (self.kinds[:1] == TEXT and re.match(r"#\w", line.text)):
            return False
        kinds = line.kinds.ljust(len(self.kinds), EMPTY)
        if DATE in self.kinds:
            column = self.kinds.index(DATE)
            if kinds[column] == DATE:
                return len(line.kinds) > 1 or len(self.kinds) == 1
            if kinds[column] == EMPTY and (DATE, DATE) in zip(kinds, self.kinds, strict=False):
                return NUMBER in kinds  # Of tables side by side, the first may be the shorter.
            # A row with a garbled date is still a row, so that it is refused by name and not passed over.
            garbled = kinds[column] in (NUMBER, TEXT) and sum(map(str.isdigit, line.cells[column])) >= 4
            return garbled and NUMBER in kinds[column + 1 :] and not is_total(line.cells[column])
        if len(line.kinds) == len(self.kinds) and (
            not self.has_values
            or self._has_labels(line)
            or (GAP in kinds and all(cell.casefold() in BLANKS - {"-"} for cell in line.cells))
        ):
            return True
        own = [kind for kind, usual in zip(kinds, self.kinds, strict=False) if usual == NUMBER]
        if len(line.kinds) <= len(self.kinds) / 2 or NUMBER not in own:
            return False
        return own.count(TEXT) < own.count(NUMBER) or own[0] != TEXT

    def _has_labels(self, line: Line) -> bool:
        """Say whether a line has texts that other rows have, and no other text where numbers belong."""
        known = [label in self.labels for label in enumerate(line.cells)]
        cells = zip(known, line.kinds, self.kinds, strict=True)
        return any(known) and all(seen or kind != TEXT or usual != NUMBER for seen, kind, usual in cells)

    def fits_but_for_gaps(self, line: Line) -> bool:
        """Recognise an independent row whose numbers are all missing by its other cells."""
        if DATE in self.kinds or len(line.kinds) != len(self.kinds) or sum(map(bool, line.cells)) < 2:
            return False
        own = [kind for kind, usual in zip(line.kinds, self.kinds, strict=True) if usual == NUMBER]
        if line.is_comment or any(
            UNIT.fullmatch(cell) and not (len(cell) == 1 and cell.isalpha())
            for cell in line.cells
            if len(cell) < 40
        ):
            return False
        return EMPTY in own and own.count(TEXT) <= 1 if TEXT in own else NUMBER not in own


def is_total(cell: str) -> bool:
    return len(cell) < 50 and TOTALS.fullmatch(plain(cell)) is not None
