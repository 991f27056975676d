"""Flood warnings by event: the Aare's largest floods, and ten rivers under a budget of false warnings."""

import argparse

import pandas as pd
from common import print_table, reference_data

import eqrn
from eqrn.alerts.verification import Verification
from eqrn.forecast import WarningRule
from eqrn.forecast.forecaster import with_model
from eqrn.models.refit import sample_tail
from eqrn.validation.tuning import best_tail

AARE_TRAINING_DAYS = 10_349
AARE_RATIOS = (100, 300, 1000)
BUDGETS = (0.5, 1.0, 2.0)


def aare(frame: pd.DataFrame, seed: int) -> None:
    """List the floods above the 100-year level, on the split of Pasche and Engelke (2024)."""
    training = frame[:AARE_TRAINING_DAYS]
    forecaster = eqrn.Forecaster(random_state=seed).fit(training, target="flow")
    rule = WarningRule(return_period=100, budget=1).fit(training["flow"], tail=forecaster.training_tail())
    tail = forecaster.predict_tail(frame)[len(training) :]
    found = rule.verify(tail, frame["flow"])
    floods = found.floods.drop(columns="peak_time").astype({"start": str, "lead": object})
    title = f"Aare, seed {seed}: floods above {rule.level_:.1f} m3/s in {found.years:.1f} years"
    print_table(f"{title}; a budget of 1 gives the ratio {rule.ratio_:.0f}", floods, digits=0)
    print_table("By ratio", rule.curve(tail, frame["flow"], ratios=[*AARE_RATIOS, rule.ratio_]))


def as_tail(index: pd.Series, level: float) -> eqrn.Tail:
    """Return forecasts that rank the days as ``index`` does, so that the same rule can choose its trigger."""
    width = level - index.min()
    return eqrn.Tail(level - width, (index - index.min()).to_numpy() + 1e-9 * width, 1, 1, index=index.index)


def with_hindsight(rule: WarningRule, tail: eqrn.Tail, flow: pd.Series) -> Verification:
    """Choose the trigger on the very rows that test it."""
    known = WarningRule(rule.level_, rule.return_period_, budget=rule.budget).fit(flow, tail=tail)
    return known.verify(tail, flow)


def river(frame: pd.DataFrame, seed: int, periods: list[float]) -> list[dict[str, object]]:
    """Fit to the first half, and verify each trigger on the second."""
    half, flow = len(frame) // 2, frame["flow"]
    forecaster = eqrn.Forecaster(random_state=seed).fit(frame[:half], target="flow")
    before, after = forecaster.training_tail(), forecaster.predict_tail(frame)[half:]
    semi = best_tail(forecaster.model_, eqrn.ConstantTail(), [0.99, 0.999])
    semi_before = sample_tail(semi).replace(index=before.index)
    semi_after = with_model(forecaster, semi).predict_tail(frame)[half:]
    rows = []
    for period in periods:
        found = {"Ratio 100": WarningRule(return_period=period).fit(flow[:half]).verify(after, flow)}
        for budget in BUDGETS:
            rule = WarningRule(return_period=period, budget=budget).fit(flow[:half], tail=before)
            found[f"Budget {budget:g}"] = rule.verify(after, flow)
        rule = WarningRule(return_period=period, budget=1).fit(flow[:half], tail=before)
        found["Budget 1, with hindsight"] = with_hindsight(rule, after, flow)
        # What an office does without a model: warn when today's flow passes a trigger level.
        today = as_tail(flow.shift().clip(upper=rule.level_), rule.level_)
        rivals = {
            "today's flow alone": (today[:half], today[half:]),
            "semi-conditional": (semi_before, semi_after),
        }
        for name, (training, tested) in rivals.items():
            found[f"Budget 1, {name}"] = rule.fit(flow[:half], tail=training).verify(tested, flow)
        rows += [
            {
                "Period": period,
                "Trigger": name,
                "Floods": len(one.floods),
                "Caught": one.caught,
                "False warnings": int(one.warnings["false"].sum()),
                "Years": one.years,
                "Years warned": one.years * one.share_warned,
            }
            for name, one in found.items()
        ]
    return rows


def with_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Replace the counts of false warnings and of years by their rates."""
    rates = {
        "False a year": table["False warnings"] / table["Years"],
        "Days warned, %": 100 * table["Years warned"] / table["Years"],
    }
    return table.drop(columns=["False warnings", "Years", "Years warned"]).assign(**rates)


def main() -> None:
    """Run both parts for each seed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--return-periods", type=float, nargs="+", default=[2, 10], help="of the ten rivers")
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
        table = pd.DataFrame(
            {"River": name, **row}
            for name, frame in frames.items()
            for row in river(frame, seed, arguments.return_periods)
        )
        totals = table.drop(columns="River").groupby(["Period", "Trigger"], sort=False).sum()
        print_table(f"All ten rivers, seed {seed}", with_rates(totals).reset_index(), digits=2)
        print_table("Each river", with_rates(table[table["Trigger"] == "Budget 1"]), digits=2)


if __name__ == "__main__":
    main()
