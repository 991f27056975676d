"""From columns of cells to columns of numbers or categories."""

import re
from collections.abc import Collection
from functools import partial
from unicodedata import normalize

import numpy as np
import pandas as pd

from eqrn.checks import Floats
from eqrn.data.cells import names
from eqrn.data.cells.base import Cells, Notes, distinct
from eqrn.data.cells.codes import find_codes, plausible_codes
from eqrn.data.cells.numbers import Numerals, likely_decimal, parse_number
from eqrn.data.cells.options import EVERY_COLUMN, Options
from eqrn.data.cells.vocabulary import BLANKS, FLOW_NAME, NO_FLOW, plain, words
from eqrn.data.frames.roles import flagged
from eqrn.errors import EqrnError, UnclearDecimal
from eqrn.text import counted, listed, quoted, spelling_key

_MARK_NAMES = {".": "point", ",": "comma"}


class Converter:
    """Converts the columns of one table, which share a decimal mark unless a column proves otherwise."""

    def __init__(self, cells: Cells, columns: dict[str, int], options: Options) -> None:
        self.cells, self.columns, self.options = cells, columns, options
        self.categories = {
            name for label in options.categories for name in names.matches(label, list(columns))
        }
        self.ids = {name for label in options.ids for name in names.matches(label, list(columns))}
        self.missing, self.valid = (self._by_name(codes) for codes in (options.missing, options.valid))
        self.numerals: dict[str, Numerals] = {}
        self.codes: dict[str, dict[str, list[float]]] = {}
        self.marks: set[str] = set()
        for name, column in columns.items():
            values = cells.frame[column]
            if name in self.categories | self.ids:
                continue
            if values.dtype.kind == "f":
                self.marks |= {"."} if (np.abs(np.modf(values.to_numpy()[:5000])[0]) > 0).any() else set()
            elif (numerals := Numerals.of(values, self._words(name))).are_numbers(name):
                self.numerals[name] = numerals
                self.marks |= numerals.marks()

    def decimal_note(self, record: Notes) -> None:
        if len(self.marks) == 1 and self.options.decimal is None:
            record.settled["decimal"] = _MARK_NAMES[next(iter(self.marks))]
        if "," in self.marks and self.options.decimal is None:
            record.note("Read numbers with a decimal comma (data.decimal).")

    def convert(self, name: str, record: Notes) -> pd.Series:
        """Return one column, with NaN for whatever stands for a missing value."""
        column = self.cells.frame[self.columns[name]]
        if name in self.cells.rejected:
            _report_rejected(name, self.cells.rejected[name], column, record)
        if name in self.ids:
            codes, texts = distinct(column)  # They are only passed on, so NA may be Namibia.
            return pd.Series(np.array([text or np.nan for text in texts], dtype=object)[codes], dtype=object)
        if name in self.numerals:
            decimal = partial(self._decimal, name, record)
            values = self.numerals[name].values(name, decimal, self.cells.place, record)
        elif column.dtype.kind == "f" and name not in self.categories:
            values = column.to_numpy()
        else:
            return self._one_spelling(
                name, pd.Series(labels(column, self._given(self.missing, name))), record
            )
        return pd.Series(
            self._with_dry_days(name, self._without_codes(name, values, record), record), copy=False
        )

    def _with_dry_days(self, name: str, values: Floats, record: Notes) -> Floats:
        """Some exports leave a flow empty, and say in its flag that the stream was dry."""
        if not FLOW_NAME.search(words(name)):
            return values
        marks = NO_FLOW - {plain(code) for code in self._given(self.missing, name)}
        dry = np.isnan(values)
        if dry.any() and (dry := dry & flagged(self.cells, self.columns[name], marks)).any():
            record.note(
                f"Column {quoted(name)}: read {counted(dry.sum(), 'empty cell')} flagged as dry as 0."
            )
            return np.where(dry, 0.0, values)
        return values

    def _one_spelling(self, name: str, values: pd.Series, record: Notes) -> pd.Series:
        """Give labels that differ only in capitals, accents or spaces the commonest of their spellings."""
        counts = values.value_counts(sort=False).sort_values(ascending=False, kind="stable")
        first: dict[str, str] = {}
        usual = {label: first.setdefault(spelling_key(label), label) for label in counts.index}
        others = [label for label in usual if usual[label] != label]
        short = pd.Series([label for label in first.values() if len(label) <= 2], dtype=object)
        if alike := short[short.str.casefold().duplicated(keep=False)].tolist():
            record.note(
                f"Column {quoted(name)}: kept {listed(alike)} apart; if they are one, write them alike."
            )
        if not others:
            return values
        pairs = f"{listed(others, 3)} as {listed([usual[label] for label in others], 3)}"
        if name in self.categories:
            record.note(f"Column {quoted(name)}: did not read {pairs}, as it is listed in data.categories.")
            return values
        record.note(f"Column {quoted(name)}: read {pairs} (data.categories keeps them apart).")
        return pd.Series(labels(values.map(usual)))

    def _by_name(self, codes: dict[str, list[str]]) -> dict[str, list[str]]:
        known = list(self.columns)
        return {name: own for key, own in codes.items() for name in names.matches(key, known) or [key]}

    def _given(self, codes: dict[str, list[str]], name: str) -> list[str]:
        return [*codes.get(EVERY_COLUMN, []), *codes.get(name, [])]

    def _words(self, name: str) -> list[str]:
        """Return the given codes that are not plain numbers; those are compared by value later."""
        return [code for code in self._given(self.missing, name) if not re.fullmatch(r"-?[\d.]+", code)]

    def _numbers(self, codes: dict[str, list[str]], name: str) -> list[float]:
        parsed = [parse_number(code) for code in self._given(codes, name)]
        return [comma if np.isnan(point) else point for point, comma, affix in parsed if not affix]

    def _decimal(self, name: str, record: Notes, numerals: Numerals, cell: int) -> str:
        mixed, text = len(numerals.marks()) > 1, numerals.texts[cell]
        if self.options.decimal is not None:
            return self.options.decimal
        mark = next(iter(self.marks)) if len(self.marks) == 1 else None
        if mark is None and not mixed:
            # Where dates are written 31.01.2024, a point is as likely to mark thousands.
            continental = any(re.match(r"\s*\d+\.\d+\.\d", str(text)) for text in self.cells.frame.iloc[0])
            mark = likely_decimal(numerals, cell, self.cells.separator, continental)
        both = {".": numerals.point[cell], ",": numerals.comma[cell]}
        if mark is None:
            raise UnclearDecimal(
                f"{quoted(text)} in column {quoted(name)} ({self.cells.place(numerals.first_row(cell))}) "
                f"could be {both['.']:g} or {both[',']:g}. Set data.decimal=point for the first, or "
                "data.decimal=comma for the second."
            )
        if mark not in text or (not self.marks and (mark == "," or self.cells.separator == ";")):
            record.note(f"Column {quoted(name)}: read {quoted(text)} as {both[mark]:g} (data.decimal).")
        record.settled["decimal"] = _MARK_NAMES[mark]
        return mark

    def _without_codes(self, name: str, values: Floats, record: Notes) -> Floats:
        if given := self._numbers(self.missing, name):
            values = np.where(np.isin(values, given), np.nan, values)
        if (infinite := np.isinf(values)).any():
            raise EqrnError(
                f"column {quoted(name)} has {counted(infinite.sum(), 'infinite value')}, the first on "
                f"{self.cells.place(infinite.argmax())}. Correct that, or set data.missing=[inf,-inf]."
            )
        valid = self._numbers(self.valid, name)
        missing, doubtful = (
            [code for code in codes if code not in valid] for codes in find_codes(name, values)
        )
        if missing:
            absent = np.isin(values, missing)
            record.note(
                f"Column {quoted(name)}: read {_shown(missing)} as missing ({counted(absent.sum(), 'cell')}; "
                "data.valid keeps a real value)."
            )
            values = np.where(absent, np.nan, values)
        real = [code for code in plausible_codes(values) if code not in (*missing, *given)]
        self.codes[name] = {"missing": missing, "valid": real}
        if doubtful:
            cells = counted(np.isin(values, doubtful).sum(), "cell")
            record.note(
                f"Column {quoted(name)}: kept {_shown(doubtful)} as real ({cells}); if it stands for a "
                "missing value, list it in data.missing."
            )
        return values


def _report_rejected(name: str, rejected: pd.Series, column: pd.Series, record: Notes) -> None:
    """A valid range that was set too low deletes just the floods, so losses at the top get a warning."""
    own = rejected[rejected.index.isin(column.index)]
    if not own.empty:
        report = record.note if own.max() < column.min() else record.doubt
        report(
            f"Column {quoted(name)}: read {counted(len(own), 'value')} from {own.min():g} to {own.max():g} "
            "as missing, outside the valid range that the file states. If they are real, correct that range."
        )


def _shown(codes: list[float]) -> str:
    return " and ".join(f"{code:.12g}" for code in codes)


def labels(column: pd.Series, missing: Collection[str] = ()) -> pd.Categorical:
    """Return categories, in which ``C6`` and ``C6 `` are one, as are ``3`` and ``3.0``."""
    codes, texts = distinct(column)
    absent = BLANKS | {code.casefold() for code in missing}
    texts = [re.sub(r"^(-?\d+)\.0$", r"\1", " ".join(normalize("NFC", text).split())) for text in texts]
    kinds = sorted({text for text in texts if text.casefold() not in absent})
    places = {text: place for place, text in enumerate(kinds)}
    return pd.Categorical.from_codes(np.array([places.get(text, -1) for text in texts])[codes], kinds)
