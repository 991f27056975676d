"""How large a table may be. Each limit is checked before the memory for it is taken."""

from eqrn.errors import EqrnError

BYTES = 2**30  # of a file, and again after decompression
LINE_BYTES = 2**20
COLUMNS = 10_000
ROWS = 20_000_000  # also after resampling and filling
CELLS = 200_000_000
SHEET_CELLS = 20_000_000
STATIONS = 250_000
YEARS = 1_000  # from the first time to the last


def check_bytes(size: int, when: str = "") -> None:
    if size > BYTES:
        raise EqrnError(
            f"the file is larger than the limit of {BYTES / 2**20:,.0f} MiB{when}. Split it by station or "
            "by period."
        )


def check_shape(rows: int, columns: int, cells: int | None = None) -> None:
    for count, limit, what in (
        (columns, COLUMNS, "columns"),
        (rows, ROWS, "rows"),
        (rows * columns, cells or CELLS, "cells"),
    ):
        if count > limit:
            raise EqrnError(
                f"the table has {count:,} {what} or more; the limit is {limit:,}. Keep only the rows and "
                "columns that are needed."
            )


def check_stations(count: int) -> None:
    if count > STATIONS:
        raise EqrnError(
            f"it has {count:,} stations; the limit is {STATIONS:,}. Keep only those that are needed."
        )


def check_lines(text: bytes) -> None:
    start = 0
    while len(text) - start > LINE_BYTES:
        end = text.rfind(b"\n", start, start + LINE_BYTES + 1)
        if end < 0:
            line = text.count(b"\n", 0, start) + 1
            raise EqrnError(
                f"line {line} is longer than the limit of {LINE_BYTES:,} bytes. A table has one row a line."
            )
        start = end + 1
