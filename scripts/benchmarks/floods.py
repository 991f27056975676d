"""Flood warnings by event: the Aare's largest floods, and ten rivers beside the semi-conditional model."""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import print_table, reference_data

import eqrn
from eqrn.forecast import WarningRule
from eqrn.forecast.forecaster import with_model
from eqrn.forecast.verification import Timeline, Verification
from eqrn.models.refit import refit_tail

AARE_TRAINING_DAYS = 10_349
AARE_RATIOS = (100, 300, 1000)
COMMON_RATES = (0.25, 0.5, 1.0, 2.0)
COMMON_RATIOS = np.geomspace(10, 300, 400)


def aare(frame: pd.DataFrame, seed: int) -> None:
    """List the floods above the 100-year level, on the split of Pasche and Engelke (2024)."""
    training = frame[:AARE_TRAINING_DAYS]
    forecaster = eqrn.Forecaster(random_state=seed).fit(training, target="flow")
    rule = WarningRule(return_period=100).fit(training["flow"])
    tail = forecaster.predict_tail(frame)[len(training) :]
    found = rule.verify(tail, frame["flow"])
    title = f"Aare, seed {seed}: floods above {rule.level_:.1f} m3/s in {found.years:.1f} years"
    print_table(title, listed(found), digits=0)
    print(
        f"\n{len(found.warnings) / found.years:.2f} warning clusters a year, of which "
        f"{found.false_warnings_per_year:.2f} false; {found.share_warned:.2%} of days under warning."
    )
    print_table("At other ratios", rule.curve(tail, frame["flow"], ratios=AARE_RATIOS))


def listed(found: Verification) -> pd.DataFrame:
    """Return the floods of a verification, one a row."""
    floods = found.floods.drop(columns="peak_time")
    return floods.assign(start=floods["start"].astype(str), lead=floods["lead"].astype(object).fillna("-"))


def sweep(risk: pd.Series, flow: pd.Series, rule: WarningRule, most: float) -> list[Verification]:
    """Warn on ever more of the riskiest days, until well past ``most`` false warnings a year."""
    timeline = Timeline(risk, flow, rule.level_, step=rule.step_, run_length=rule.run_length_)
    rank, found = risk.rank(ascending=False), []
    for days in [0, *np.unique(np.geomspace(1, len(rank) / 4, 300).astype(int))]:
        found.append(timeline.verify(rank <= days))
        # Clusters merge, so the count can fall again, in the end to one endless warning. Stop before that.
        if found[-1].false_warnings_per_year > 1.2 * most + 0.2:
            break
    return found


def boldest(swept: list[Verification], allowed: float) -> Verification:
    """Return the setting that warns most with at most ``allowed`` false warnings a year."""
    return [found for found in swept if found.false_warnings_per_year <= allowed + 1e-9][-1]


class River(NamedTuple):
    """How both models fared on one river."""

    row: dict[str, float]
    floods: pd.DataFrame
    caught_by_rate: pd.DataFrame
    rival_curve: pd.DataFrame


class Forecast(NamedTuple):
    """A river's flow, and both models' forecasts of its second half."""

    flow: pd.Series
    tail: eqrn.Tail
    rival_tail: eqrn.Tail


def forecast(frame: pd.DataFrame, seed: int) -> Forecast:
    """Fit both models on the first half of a record. They share step 1."""
    half = len(frame) // 2
    forecaster = eqrn.Forecaster(random_state=seed).fit(frame[:half], target="flow")
    rival = with_model(forecaster, refit_tail(forecaster.model_, eqrn.ConstantTail()))
    return Forecast(frame["flow"], *(model.predict_tail(frame)[half:] for model in (forecaster, rival)))


def river(flow: pd.Series, tail: eqrn.Tail, rival_tail: eqrn.Tail, period: float) -> River:
    """Verify both models at the level of one return period."""
    rule = WarningRule(return_period=period).fit(flow[: len(flow) // 2])
    ours = rule.verify(tail, flow)
    # The semi-conditional probability rises with the threshold alone. The threshold ranks the days in the
    # same order, and also parts those whose probabilities are tied at 0.
    risks = {"EQRN": rule.predict(tail)["risk_ratio"], "Semi": pd.Series(rival_tail.threshold, tail.index)}
    most = max(ours.false_warnings_per_year, *COMMON_RATES)
    swept = {name: sweep(risk, flow, rule, most) for name, risk in risks.items()}
    theirs = boldest(swept["Semi"], ours.false_warnings_per_year)
    row = {"Level": rule.level_, "Floods": len(ours.floods)}
    for name, found in {"EQRN": ours, "Semi": theirs}.items():
        row[f"{name} caught"] = found.caught
        row[f"{name} false a year"] = found.false_warnings_per_year
        row[f"{name} days warned, %"] = 100 * found.share_warned
    unmatched = rule.verify(rival_tail, flow)
    row["Semi caught at our ratio"] = unmatched.caught
    row["Semi false a year at our ratio"] = unmatched.false_warnings_per_year
    by_rate = {name: {rate: boldest(swept[name], rate).caught for rate in COMMON_RATES} for name in swept}
    floods = listed(ours).assign(semi=theirs.floods["outcome"])
    return River(row, floods, pd.DataFrame(by_rate), rule.curve(rival_tail, flow, ratios=COMMON_RATIOS))


def one_trigger(results: dict[str, River], allowed: float) -> None:
    """Give the semi-conditional model the one ratio for all rivers that catches most at ``allowed``."""
    curves = pd.concat({name: result.rival_curve for name, result in results.items()}, names=["river"])
    rules = {"caught": "sum", "false_warnings_per_year": "mean"}
    overall = curves.groupby("ratio").agg(rules)[::-1]
    # Past the first ratio with too many false warnings, a fall in their count is only clusters merging.
    ratio = overall.index[overall["false_warnings_per_year"].cummax() <= allowed][-1]
    chosen = (
        curves[curves["ratio"] == ratio]
        .drop(columns=["ratio", "missed", "share_warned"])
        .reset_index("river")
    )
    table = pd.concat([chosen, overall.loc[[ratio]].assign(river="All")])
    print_table(f"The semi-conditional model at a ratio of {ratio:.1f} on all rivers", table, digits=2)


def rivers(forecasts: dict[str, Forecast], period: float, seed: int, events: bool) -> None:
    """Print one row a river, with the total of the counts and the mean of the rates."""
    results = {name: river(*made, period) for name, made in forecasts.items()}
    table = pd.DataFrame([{"River": name, **result.row} for name, result in results.items()])
    total = {
        name: values.sum() if values.dtype == int else values.mean()
        for name, values in table.iloc[:, 2:].items()
    }
    table = pd.DataFrame([*table.to_dict("records"), {"River": "All", "Level": "", **total}])
    print_table(f"The {period:g}-year level, seed {seed}", table, digits=2)
    one_trigger(results, total["EQRN false a year"])
    by_rate = sum(result.caught_by_rate for result in results.values())
    print_table(
        "Floods caught on all rivers", by_rate.reset_index(names="False warnings a year, at most"), digits=2
    )
    floods = pd.concat({name: result.floods for name, result in results.items()}, names=["river"])
    alone = floods.loc[floods["outcome"] != floods["semi"], "outcome"].eq("caught")
    print(f"\nCaught by EQRN alone: {alone.sum()}. By the semi-conditional model alone: {(~alone).sum()}.")
    if events:
        print_table("Every flood", floods.reset_index("river"), digits=1)


def main() -> None:
    """Run both parts for each seed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--return-periods", type=float, nargs="+", default=[10, 2], help="of the ten rivers")
    parser.add_argument("--events", action="store_true", help="also list every flood of the ten rivers")
    parser.add_argument(
        "--training-only", action="store_true", help="split the training half; skip the test half"
    )
    arguments = parser.parse_args()
    frames = {
        path.stem: eqrn.read_table(path) for path in sorted((reference_data() / "rivers").glob("*.csv"))
    }
    if arguments.training_only:
        frames = {name: frame[: len(frame) // 2] for name, frame in frames.items()}
    for seed in arguments.seeds:
        if not arguments.training_only:
            aare(frames["aare-bern"], seed)
        forecasts = {name: forecast(frame, seed) for name, frame in frames.items()}
        for period in arguments.return_periods:
            rivers(forecasts, period, seed, arguments.events)


if __name__ == "__main__":
    main()
