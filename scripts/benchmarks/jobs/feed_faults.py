"""Faults of the feed on the eve of each two-year flood that is warned of, and "unknown" on clean days."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from common import print_table
from jobs.river_runs import River, parser_of, rivers_of

import eqrn

SPELLS = (1, 3, 10, 30)  # days
FILE_DAYS = 400
CUBIC_FEET = 35.31  # in a cubic metre
FACTORS = (1.5, 2, 3, 5, 10)
Fault = Callable[[pd.DataFrame], pd.DataFrame]


def last(days: int | None, column: str, change: Callable[[pd.Series], object]) -> Fault:
    """Change the last days of a column, or all of it."""

    def fault(frame: pd.DataFrame) -> pd.DataFrame:
        spell = np.arange(len(frame)) >= len(frame) - (days or len(frame))
        return frame.assign(**{column: frame[column].mask(spell, change(frame[column]))})

    return fault


def faults(frame: pd.DataFrame) -> Iterator[tuple[str, object, Fault]]:
    year = pd.Timedelta(days=365)
    yield "future dates", "all", lambda rows: rows.set_axis(rows.index + year)
    yield "future dates", 1, lambda rows: pd.concat([rows, rows[-400:-399].set_axis(rows.index[-1:] + year)])
    for days in SPELLS:
        yield "stale file", days, lambda rows, days=days: rows[:-days]
        yield "dead gauge", days, last(days, "flow", lambda flow: np.nan)
        yield "stuck gauge", days, last(days, "flow", lambda flow, days=days: flow.iloc[-days - 1])
        yield "zeroed gauge", days, last(days, "flow", lambda flow: 0.0)
    for days in (*SPELLS, None):
        spell = days or "all"
        yield "flow times 35.3", spell, last(days, "flow", lambda flow: flow * CUBIC_FEET)
        yield "flow over 35.3", spell, last(days, "flow", lambda flow: flow / CUBIC_FEET)
        if "precip" in frame:
            yield "rain in inches", spell, last(days, "precip", lambda rain: rain / 25.4)
    for factor in FACTORS:
        yield f"flow over {factor:g}", 30, last(30, "flow", lambda flow, factor=factor: flow / factor)


def answer(river: River, frame: pd.DataFrame, eve: pd.Timestamp) -> bool | None:
    try:
        return river.outlook(frame, eve).warning
    except eqrn.EqrnError:
        return None


def eves(river: River) -> list[int]:
    """Return the row before each flood of the second half. Days at most a week apart are one flood."""
    flooded = np.flatnonzero(river.frame["flow"] > river.rules.alerts.tiers[0].level)
    starts = flooded[np.diff(flooded, prepend=-99) > 7]
    return (starts[starts > river.half + max(SPELLS) + 1] - 1).tolist()


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--every", type=int, default=7, help="try every so many clean days")
    arguments, trials, rows = parser.parse_args(), [], []
    warnings.simplefilter("ignore", eqrn.EqrnWarning)
    for name in rivers_of(arguments):
        river = River.fitted(name, arguments, "daily", "warning.return_period=2")
        frame, warned, answers = river.frame, 0, Counter()
        for row in eves(river):
            before, record, eve = frame[: row - max(SPELLS)], frame[: row + 1], frame.index[row]
            resumed = river.after(river.outlook(before, before.index[-1]))
            if answer(resumed, record, eve):
                warned += 1
                for kind, days, fault in faults(frame):
                    # A file that is faulty throughout is a usual job's, without a state to go on from.
                    model, rows_given = (river, record[-FILE_DAYS:]) if days == "all" else (resumed, record)
                    given = answer(model, fault(rows_given), eve)
                    trials.append([name, kind, days, given is False, given is True])
        for row in range(river.half, len(frame), arguments.every):
            outlook = river.outlook(frame[: row + 1], frame.index[row])
            answers[outlook.warning] += 1
            river = river.after(outlook)
        rows.append([name, len(eves(river)), warned, answers.total(), answers[None]])
    clean = pd.DataFrame(rows, columns=["river", "floods", "warned of", "clean days", "unknown"])
    clean.loc[len(clean)] = ["all", *clean.iloc[:, 1:].sum()]
    print_table("Clean data", clean.assign(**{"unknown, %": 100 * clean["unknown"] / clean["clean days"]}), 1)
    table = pd.DataFrame(trials, columns=["river", "fault", "days", "all-clears", "still warned"])
    summary = table.groupby(["fault", "days"], sort=False).agg(
        floods=("river", "size"), **{name: (name, "sum") for name in ("all-clears", "still warned")}
    )
    missed = table[table["all-clears"]].groupby(["fault", "days"], sort=False)["river"]
    summary["at"] = missed.agg(lambda names: ", ".join(f"{k} {n}" for k, n in Counter(names).items()))
    print_table(
        "Faults on the eve of a warned flood",
        summary.fillna("").reset_index().sort_values("fault", kind="stable"),
    )


if __name__ == "__main__":
    main()
