"""Where the table lies in a text: which lines are its rows, which its header, and which neither."""

import re
from dataclasses import dataclass
from itertools import groupby, islice

from eqrn.data.cells import limits
from eqrn.data.cells.base import Notes
from eqrn.data.cells.options import Options
from eqrn.data.formats.header import could_name, find_header, names_of
from eqrn.data.formats.lines import (
    DATE,
    NUMBER,
    TEXT,
    Line,
    find_separator,
    lines_of,
)
from eqrn.data.formats.shape import LONGEST_ASIDE, Shape, is_total
from eqrn.errors import EqrnError
from eqrn.text import spanned

_HEAD_LINES, _HEAD_BYTES, _MOST_COMMENTS = 600, 2**17, 100_000
_SURELY_ROWS = 120  # lines on end that begin with a digit
_TAIL_BYTES = 2**15
_RULE = re.compile(r"[-=_*+|:\s]*[-=_]{3}[-=_*+|:\s]*")
# CAMELS-US streamflow (Newman et al. 2015): gauge, year, month, day, cubic feet per second, quality flag.
_CAMELS = re.compile(r"\d{8} +\d{4} +\d\d +\d\d +-?\d+\.\d+ +[AM](:e)? *")
_CAMELS_NAMES = ["gauge_id", "year", "month", "day", "flow", "flag"]


@dataclass
class Layout:
    """The separator, the column names (empty if there are none), and the bytes that hold the rows."""

    separator: str
    names: list[str]
    shape: Shape
    rows: list[Line]  # the first ones
    end: int
    above: list[str]  # the last lines before the rows


def find_layout(
    text: bytes, options: Options, wanted: list[str], record: Notes, word: str = "line"
) -> Layout:
    """Find the table between whatever stands above and below it. ``wanted`` names mark the header."""
    head = _head(text, options.header)
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0].text) if head else None
    if declared and declared[1].isascii() and declared[1] != '"':
        head = head[1:]
    else:
        declared = None
    if all(line.is_comment for line in head):
        raise EqrnError("the file has no rows of data, only comments or nothing. Export it again.")
    separator = options.separator or (declared[1] if declared else find_separator(head))
    for line in head:
        line.separator = separator
        limits.check_shape(0, 0 if line.is_comment else len(line.cells))
    head = [line for line in head if any(line.cells) and not _RULE.fullmatch(line.text[:200])]
    below = head[1:] if options.header else head
    shape = Shape.of([line for line in below if not line.is_comment])
    first = _first_row(below, shape, word, given=options.header is not None)
    rows = [line for line in below[first:] if shape.fits(line)]
    if not rows:
        raise EqrnError("the file has no rows of data under its header. Export it again.")
    if options.header is not None:
        header = head[0] if options.header else None
        names = [] if header is None else names_of(header, rows)
    else:
        header, names = find_header(below[:first], rows, shape, wanted)
        while (
            header is not None
            and below[first - 1] is not header
            and shape.fits_but_for_gaps(below[first - 1])
        ):
            first -= 1
            rows.insert(0, below[first])
    if not names and all(_CAMELS.fullmatch(line.text) for line in rows[:20]):
        names = _CAMELS_NAMES
        record.note("Read the file as CAMELS-US streamflow, and called its values 'flow'.")
    elif not names:
        record.note("Found no header; the columns after the time are called #1, #2 and so on (data.header).")
    skipped = [line.number for line in below[:first] if line is not header and not line.is_comment]
    if skipped:
        where = f"; the names are on {word} {header.number}" if header else ""
        record.note(f"Left out {spanned(skipped, word)} above the data{where} (data.header).")
    above = [line.text for line in head if line.number < rows[0].number][-LONGEST_ASIDE:]
    return Layout(separator, names, shape, rows, _end(text, rows[0], shape, record, word), above)


def _head(text: bytes, header: int | None) -> list[Line]:
    start = 0
    for _ in range((header or 1) - 1):
        start = text.find(b"\n", start) + 1
        if start == 0:
            raise EqrnError(f"data.header is {header}, but the file has fewer lines. Count them from 1.")
    head: list[Line] = []
    count = size = numeric = 0
    for line in islice(lines_of(text, start, header or 1), _MOST_COMMENTS):
        head.append(line)
        if not line.is_comment and line.text.strip(",;\t "):
            count, size = count + 1, size + len(line.text)
            numeric = numeric + 1 if line.text.lstrip(' "-')[:1].isdigit() else 0
            if count >= _HEAD_LINES or numeric >= _SURELY_ROWS or (size > _HEAD_BYTES and count >= 12):
                break
    return head


def _first_row(lines: list[Line], shape: Shape, word: str, given: bool) -> int:
    """Return the place of the first row, passing over small tables within the metadata."""
    places = [place for place, line in enumerate(lines) if not line.is_comment or shape.fits(line)]
    runs = [(fits, list(run)) for fits, run in groupby(places, key=lambda place: shape.fits(lines[place]))]
    starts = [index for index, (fits, _) in enumerate(runs) if fits]
    if not starts:
        raise EqrnError(
            f"the file has no rows of data: no {word} holds numbers or dates in columns. Export it again, or "
            "set data.separator."
        )
    first, count = runs[starts[0]][1][0], len(runs[starts[0]][1])
    for index in starts[1:]:
        run, between = runs[index][1], [lines[place] for place in runs[index - 1][1]]
        above = [line.cells for line in lines[:first][-LONGEST_ASIDE:]]
        unseen = [line for line in between if line.cells not in above and NUMBER not in line.kinds]
        unseen = [line for line in unseen if not shape.fits_but_for_gaps(line)]
        # One word all along a row marks a gap in the record; it is no header.
        headed = any(
            could_name(line.cells, shape) and (len(set(line.cells)) > 1 or not above) for line in unseen
        )
        other_table = headed or len(unseen) >= 3 or _outline(lines[first]) != _outline(lines[run[0]])
        if other_table and not given and count <= min(LONGEST_ASIDE, len(run)):
            first, count = run[0], 0
        count += len(run)
    is_header = not shape.has_values or _is_numbered_header(lines[first:], lines[:first], shape)
    return first + (is_header and not given)


def _outline(line: Line) -> list[bool]:
    return [":" in cell for kind, cell in zip(line.kinds, line.cells, strict=True) if kind == DATE]


def _is_numbered_header(rows: list[Line], above: list[Line], shape: Shape) -> bool:
    """Recognise a header that looks like a row: years, the 0, 1, 2 of a program, or numbers among names."""
    if len(rows) < 2 or DATE in shape.kinds or any(could_name(line.cells, shape) for line in above[-3:]):
        return False

    def counts_from(line: Line) -> int | None:
        cells = [cell for cell, kind in zip(line.cells, line.kinds, strict=True) if kind == NUMBER]
        if len(cells) < 2 or not re.fullmatch("[0-9]{1,4}", cells[0]):
            return None
        start = int(cells[0])
        return start if cells == [str(start + place) for place in range(len(cells))] else None

    start = counts_from(rows[0]) if counts_from(rows[1]) is None else None
    if start is not None and (1800 <= start <= 2200 or (start == 0 and "." in rows[1].text)):
        return True
    cells = zip(enumerate(rows[0].cells), rows[0].kinds, shape.kinds, strict=False)
    return any(
        (kind, usual) == (TEXT, NUMBER) and label not in shape.labels and label[1][:1].isalpha()
        for label, kind, usual in cells
    )


def _end(text: bytes, first: Line, shape: Shape, record: Notes, word: str) -> int:
    """Return where the footer begins: after the last line that is a row and not a total."""
    start = max(first.start, text.rfind(b"\n", 0, max(len(text) - _TAIL_BYTES, 0)) + 1)
    last = Line(0, 0, text[text.rfind(b"\n", 0, -1) + 1 :].decode().strip("\n"), first.separator)
    if shape.fits(last) and not any(map(is_total, last.cells)):
        return len(text)
    tail = list(lines_of(text, start))
    footer: list[Line] = []
    for line in reversed(tail):
        line.separator = first.separator
        label = next((cell for cell in line.cells if cell), "")
        total = is_total(label) and text.count(label.encode(), first.start) <= 2
        if line.start == first.start or ((shape.fits(line) or shape.fits_but_for_gaps(line)) and not total):
            break
        footer.append(line)
    else:
        return len(text)
    before = text.count(b"\n", 0, start) if footer else 0
    shown = [before + line.number for line in reversed(footer) if any(line.cells) and not line.is_comment]
    if sum(NUMBER in line.kinds and len(line.kinds) == len(shape.kinds) for line in footer) > LONGEST_ASIDE:
        return len(text)  # Too many numbers for a footer: let the rows be judged one by one.
    if shown:
        record.note(f"Left out {spanned(shown, word)} below the data.")
    return footer[-1].start if footer else len(text)
