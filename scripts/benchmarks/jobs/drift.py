"""The drift notice, with flows tripled on a tenth of the days and with unchanged flows."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import print_table
from jobs.river_runs import River, parser_of, rivers_of

import eqrn

YEAR = 365


def notices(river: River, frame: pd.DataFrame, rows: range) -> Iterator[bool]:
    for row in rows:
        outlook = river.outlook(frame[: row + 1], frame.index[row])
        river = river.after(outlook)
        yield outlook.drift is not None


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--every", type=int, default=30, help="look on every so many days")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", eqrn.EqrnWarning)
    for name in rivers_of(arguments):
        river = River.fitted(name, arguments, "daily", "warning.return_period=2")
        frame, start = river.frame, river.half + YEAR
        clean = list(notices(river, frame, range(river.half, len(frame), arguments.every)))
        tripled = (np.random.default_rng(0).random(len(frame)) < 0.1) & (np.arange(len(frame)) >= start)
        changed, days = (
            frame.assign(flow=frame["flow"] * np.where(tripled, 3, 1)),
            range(start, start + YEAR, arguments.every),
        )
        seen = next(
            (day - start for day, one in zip(days, notices(river, changed, days), strict=True) if one), None
        )
        rows.append([name, "never" if seen is None else str(seen), len(clean), 100 * np.mean(clean)])
    table = pd.DataFrame(rows, columns=["river", "days to the notice", "unchanged days", "with a notice, %"])
    share = np.average(table.iloc[:, 3], weights=table.iloc[:, 2])
    table.loc[len(table)] = [
        "all",
        f"{(table.iloc[:, 1] != 'never').sum()} rivers",
        table.iloc[:, 2].sum(),
        share,
    ]
    print_table("The change begins a year after the fit's rows end", table, 1)


if __name__ == "__main__":
    main()
