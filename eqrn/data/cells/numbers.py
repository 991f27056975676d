"""Numbers as people write them: decimal commas, thousands separators, signs, units and flags."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eqrn.checks import Booleans, Floats, Integers
from eqrn.data.cells.base import Notes, distinct
from eqrn.data.cells.vocabulary import (
    BLANKS,
    FLOW_NAME,
    GAP_WORDS,
    NO_FLOW,
    RAIN_NAME,
    STATE_NAME,
    TRACE,
    plain,
    words,
)
from eqrn.errors import EqrnError
from eqrn.text import counted, listed, quoted


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    groups = rf"[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+[{thousands}]\d{{3}}"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{groups})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_POINT, _COMMA = _grammar(".", ","), _grammar(",", ".")
_AS_POINT, _AS_COMMA = str.maketrans("", "", ",' "), str.maketrans(",", ".", ".' ")
_TYPOGRAPHY = str.maketrans("−–—‐’", "----'")
_FULL_WIDTH = str.maketrans("．，", ".,")
_INFINITE = re.compile(r"([-+]?)(?:inf|infinity|∞|1\.#inf)", re.IGNORECASE)
_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])?(?P<before>[<$€£¥]|CHF|USD|EUR|GBP)? ?(?P<number>[-+]?[\d.,][\d.,' ]*?)"
    r"(?P<minus>-)? ?(?P<after>(?:[^\W\d_]|[°%‰*?!#$€£¥])[\w/°*^]{0,7})?(?(open)\))"
)
_FLAGS = frozenset(["*", "**", "?", "!", "#", "e", "E", "s", "A", "P", "R"])
_MULTIPLIERS = frozenset(["k", "K", "M", "B", "T", "bn", "mn", "Mio", "Mrd"])
_NOTHING = (np.nan, np.nan, "")
_FEW_LABELS = 20


def parse_number(text: str) -> tuple[float, float, str]:
    """Return the value with a decimal point, with a decimal comma (NaN where impossible), and any affix."""
    if len(text) > 400:
        return _NOTHING
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    point, comma = _both_ways(text)
    if point == point or comma == comma:
        return point, comma, ""
    if infinite := _INFINITE.fullmatch(text):
        return float(infinite[1] + "inf"), float(infinite[1] + "inf"), ""
    match = _DRESSED.fullmatch(text) if len(text) < 50 else None
    if match is None or match["after"] in _MULTIPLIERS:
        return _NOTHING
    point, comma = _both_ways(match["number"])
    sign = -1 if match["open"] or match["minus"] or match["sign"] == "-" else 1
    return (
        sign * point,
        sign * comma,
        "()" if match["open"] else (match["before"] or "") + (match["after"] or ""),
    )


def _both_ways(text: str) -> tuple[float, float]:
    return (
        float(text.translate(_AS_POINT)) if _POINT.fullmatch(text) else np.nan,
        float(text.translate(_AS_COMMA)) if _COMMA.fullmatch(text) else np.nan,
    )


@dataclass
class Numerals:
    """The distinct cells of a column, each read both with a decimal point and with a decimal comma."""

    codes: Integers
    texts: list[str]
    point: Floats
    comma: Floats
    affixes: list[str]
    counts: Integers

    @classmethod
    def of(cls, column: pd.Series, missing: Collection[str]) -> "Numerals":
        codes, texts = distinct(column)
        absent = {code.casefold() for code in missing}
        texts = ["" if text.casefold() in absent else text for text in texts]
        texts = [text if text.isascii() else text.translate(_FULL_WIDTH) for text in texts]
        point, comma, affixes = zip(*map(parse_number, texts), strict=True)
        counts = np.bincount(codes, minlength=len(texts))
        return cls(codes, texts, np.array(point), np.array(comma), list(affixes), counts)

    @property
    def numeric(self) -> Booleans:
        return ~(np.isnan(self.point) & np.isnan(self.comma))

    def marks(self) -> set[str]:
        """Return the decimal marks that some cell proves."""
        proofs = {".": np.isnan(self.comma), ",": np.isnan(self.point)}
        return {mark for mark, other_fails in proofs.items() if (other_fails & self.numeric).any()}

    def are_numbers(self, name: str) -> bool:
        """Tell numbers with some words among them from labels with some numbers among them."""
        numeric = self.numeric
        expected = GAP_WORDS | TRACE if _is_precipitation(name) else GAP_WORDS
        others = [i for i in np.flatnonzero(~numeric) if plain(self.texts[i]) not in expected]
        kinds, rows = int(numeric.sum()), int(self.counts[numeric].sum())
        if kinds == 0:
            allowed = GAP_WORDS if FLOW_NAME.search(words(name)) else BLANKS
            return {plain(text) for text in self.texts} <= (allowed if self._dry(name) else BLANKS)
        garbled = [i for i in others if _has_digit(self.texts[i])]
        suffixed = any(affix.isalpha() for affix in set(self.affixes))
        few = kinds <= min(_FEW_LABELS, rows / 3) and not self.marks()
        if (few and (garbled or suffixed)) or self.counts[garbled].sum() > max(rows / 5, 1):
            return False
        if len(self._units()) > 3:
            return False
        return rows >= self.counts[others].sum() or kinds >= 10 * len(others)

    def values(
        self,
        name: str,
        decimal: Callable[["Numerals", int], str],
        place: Callable[[int], str],
        record: Notes,
    ) -> Floats:
        """Return a number for each row. ``decimal`` is asked about a cell that could be read both ways."""
        self._check(name, place)
        values = np.where(np.isnan(self.point), self.comma, self.point)
        doubtful = np.flatnonzero((self.point != self.comma) & ~np.isnan(self.point) & ~np.isnan(self.comma))
        if doubtful.size:
            marks = self.marks()
            if (marks.pop() if len(marks) == 1 else decimal(self, int(doubtful[0]))) == ",":
                values[doubtful] = self.comma[doubtful]
        dry = self._dry(name)
        values[dry] = 0
        gaps = [int(i) for i in np.flatnonzero(np.isnan(values)) if plain(self.texts[i]) not in BLANKS]
        for meaning, which in (("0", dry), ("missing", gaps)):
            if which:
                shown = listed(dict.fromkeys(self.texts[i] for i in which), 5)
                cells = counted(self.counts[which].sum(), "cell")
                record.note(f"Column {quoted(name)}: read {shown} as {meaning} ({cells}).")
        for affix in dict.fromkeys(self.affixes):
            if affix:
                example = self.affixes.index(affix)
                shown = f"{quoted(self.texts[example])} as {values[example]:g}"
                record.note(f"Column {quoted(name)}: read cells such as {shown}.")
        return values[self.codes]

    def first_row(self, cell: int) -> int:
        return int(np.argmax(self.codes == cell))

    def _dry(self, name: str) -> list[int]:
        """Return the cells that say that no water came, unless the column is of a stage or the like."""
        if STATE_NAME.search(words(name)) and not FLOW_NAME.search(words(name)):
            return []
        marks = NO_FLOW | TRACE if _is_precipitation(name) else NO_FLOW
        return [int(i) for i in np.flatnonzero(~self.numeric) if plain(self.texts[i]) in marks]

    def _units(self) -> list[str]:
        kinds = dict.fromkeys(self.affixes)
        return [affix for affix in kinds if affix not in _FLAGS and affix not in ("", "()", "<")]

    def _bare(self) -> int:
        return int((self.numeric & (self.point != 0) & (np.array(self.affixes) == "")).sum())

    def _check(self, name: str, place: Callable[[int], str]) -> None:
        bad = [int(i) for i in np.flatnonzero(~self.numeric) if _has_digit(self.texts[i])]
        bad = [i for i in bad if plain(self.texts[i]) not in GAP_WORDS]
        # A unit can be dropped only if it is the unit of the whole column.
        units = self._units()
        if len(units) > 1 or (
            units and units[0] not in "$€£¥" and self._bare() > self.affixes.count(units[0])
        ):
            bad.append(self.affixes.index(units[-1]))
        if bad:
            raise EqrnError(
                f"{place(self.first_row(bad[0]))} has {quoted(self.texts[bad[0]])} in column {quoted(name)}, "
                "which is not a number like the others. Correct it, list it in data.missing, or leave the "
                "column out with data.exclude."
            )


def _is_precipitation(name: str) -> bool:
    return bool(RAIN_NAME.search(words(name)) or re.search(r"\bsnow", words(name)))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def likely_decimal(numerals: Numerals, cell: int, separator: str | None, continental: bool) -> str | None:
    """Return the decimal mark of a column in which every mark has three digits after it, if custom tells."""
    mark = "." if "." in numerals.texts[cell] else ","
    whole = np.abs(numerals.point[numerals.point == numerals.comma])
    whole = whole[~np.isin(whole, (999, 9999, 99999))]
    if (whole >= 1000).any() or (mark, separator) == (".", ","):
        return mark
    if (whole >= 100).any():  # 987 beside 1,012
        return "." if (mark, separator) == (",", ",") else None
    if mark == ",":
        return mark if separator == ";" else None
    return None if continental else mark
