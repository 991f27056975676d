"""Which of the lines above a table names its columns."""

import re
from collections import Counter

from eqrn.data.cells.dates import is_compact_date
from eqrn.data.cells.names import matches
from eqrn.data.cells.vocabulary import CALENDAR, METADATA_KEY, STATION_NAME, TIME_NAME, UNIT, plain, words
from eqrn.data.formats.lines import (
    DATE,
    EMPTY,
    NUMBER,
    Line,
    kind,
    split,
)
from eqrn.data.formats.shape import LONGEST_ASIDE, Shape


def could_name(cells: list[str], shape: Shape) -> bool:
    """Say whether cells could be the names of the columns, and not a title or a line of metadata."""
    used = [column for column, kind in enumerate(shape.kinds) if kind != EMPTY]
    filled = [cell for cell in cells if cell]
    if not filled or (cells[0].endswith(":") and not all(cell.endswith(":") for cell in filled)):
        return False
    if len(used) == 1:
        return not cells[0].endswith(":")
    return len(filled) >= max(2, len(used) / 2) or (len(cells) == len(used) == 2 and not cells[0])


def find_header(
    above: list[Line], rows: list[Line], shape: Shape, wanted: list[str]
) -> tuple[Line | None, list[str]]:
    """Choose the line of names among titles, units and descriptions."""
    candidates: list[tuple[Line, list[str]]] = []
    widths = {len(row.cells) for row in rows}
    metadata = False  # Above a line such as "first,2020-01-13", only a line that names the time is a header.
    for line in reversed(above[-LONGEST_ASIDE:]):
        names = names_of(line, rows)
        introduces = sum(map(bool, names)) == 1 and "".join(names).endswith(":") and not line.is_comment
        if introduces and not candidates:
            break  # "Values:" introduces rows that have no names.
        if DATE in line.kinds and not line.is_comment:
            metadata = True
            continue
        heads = _heads_rows(line, names, rows[0], metadata) or _lists_stations(line, names, rows[0], wanted)
        if not (heads or any(matches(name, names) for name in wanted[:20])):
            continue
        strict = line.is_comment or line.separator == " "
        if could_name(names, shape) and (
            not strict or len(names) in widths or _short_of_one(line, names, rows)
        ):
            candidates.append((line, names))
    if not candidates:
        return None, []

    def merit(candidate: tuple[Line, list[str]]) -> tuple[int, ...]:
        proper, *rest = _merit(candidate[0], candidate[1], shape)
        return proper, sum(bool(matches(name, candidate[1])) for name in wanted[:20]), *rest

    line, names = max(candidates, key=merit)
    filled = [name for name in names if name]
    if len(set(filled)) < len(filled):
        for other, groups in sorted(candidates, key=lambda candidate: abs(candidate[0].number - line.number)):
            if other is not line and len(set(grouped := _grouped(names, groups))) > len(set(names)):
                return line, grouped
    return line, names


def _heads_rows(line: Line, names: list[str], row: Line, metadata: bool) -> bool:
    """A comment, or a line among metadata, is no header merely because it has the right number of words."""
    date = next(
        (c for c, cell in enumerate(row.cells) if row.kinds[c] == DATE or is_compact_date(cell)), None
    )
    over_dates = names if date is None else names[date : date + 1]
    if line.is_comment and any(kind(name) == DATE or is_compact_date(name) for name in names):
        return False
    if _names_time(over_dates) or over_dates == ["t"]:
        return True
    if date is not None and any("=" in name or kind(name) == NUMBER for name in over_dates):
        return False
    if metadata or (date == 0 and METADATA_KEY.fullmatch(words("".join(over_dates)))):
        # R writes no name over dates that are its row names, which it quotes.
        return not metadata and len(names) == len(row.cells) - 1 and row.text.startswith('"')
    if not line.is_comment:
        return True
    pair = len(names) == 2 and (date is not None or METADATA_KEY.fullmatch(words(names[0])))
    return _names_time(names[:1]) or not (pair or NUMBER in map(kind, names))


def _lists_stations(line: Line, names: list[str], row: Line, wanted: list[str]) -> bool:
    """A line such as ``gauge_id,101,102`` names the columns, unless they are asked for as #1 and #2."""
    if line.is_comment or any(name.startswith("#") for name in wanted):
        return False
    one_each = len(set(filter(None, names))) == len(names) == len(row.cells) > 2
    return one_each and STATION_NAME.fullmatch(words(names[0])) is not None


def _names_time(names: list[str]) -> bool:
    return any(TIME_NAME.search(key) or key in CALENDAR["year"] for key in map(words, names[:50]))


def _short_of_one(line: Line, names: list[str], rows: list[Line]) -> bool:
    return not line.is_comment and len(names) == len(rows[0].cells) - 1 and rows[0].cells[0] == "1"


def _merit(line: Line, names: list[str], shape: Shape) -> tuple[int, ...]:
    filled = [name for name in names if name]
    units = sum(UNIT.fullmatch(plain(name)) is not None for name in filled if len(name) < 40)
    named = {name for name, kind in zip(names, shape.kinds, strict=False) if name and kind != EMPTY}
    full = len(named) >= len(shape.kinds.replace(EMPTY, "")) - 1
    proper = full and not line.is_comment and units < len(filled)
    valued = any(re.search(r"(?<!\w)\d+[.,]\d+$", name) for name in filled)
    timed, fitting = _names_time(names), len(filled) <= len(shape.kinds)
    # Of two lines that both name the time, the names are terser than their descriptions.
    terse = -"".join(names).count(" ") if timed else 0
    return proper, units <= len(filled) / 2, len(named), timed, not valued, fitting, terse


def names_of(line: Line, rows: list[Line]) -> list[str]:
    text = (
        re.sub(r"^\s*(#+|//|%) ?", "", line.text) if line.is_comment or line.text[:2] == "% " else line.text
    )
    names = split(text, line.separator)
    if line.separator == " " and rows:
        width = max(len(row.cells) for row in rows)
        clocks = [column for column, cell in enumerate(rows[0].cells) if re.search(r" \d\d?:", cell)]
        padded = re.split(r"\s{2,}|\t", text.strip())
        if len(names) != width and len(padded) == width:
            names = padded
        elif clocks and len(names) == width + 1:
            del names[clocks[0] + 1]
    return [re.sub(r"^'(.*)'$", r"\1", " ".join(name.split())) for name in names]


def _grouped(names: list[str], groups: list[str]) -> list[str]:
    """Put the name of its group before each name that recurs. A group goes on until the next begins."""
    counts, group, result = Counter(names), "", []
    for name, own in zip(names, [*groups, *[""] * len(names)], strict=False):
        group = own or group
        result.append(f"{group} {name}".strip() if counts[name] > 1 and name else name)
    return result
