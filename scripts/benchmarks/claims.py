"""Claims: `simulated` and their `intervals`, the `capped` auto claims, `eva` 2023, and real `shortfall`."""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import print_table, reference_data
from scipy import stats

import eqrn
from eqrn.analysis.holdout import held_out_rows
from eqrn.data.target import load_input
from eqrn.models.refit import refit_tail
from eqrn.validation import bootstrap, verdict

LEVEL, ROWS, NEW_ROWS = 0.999, 10_000, 2000
INTERVAL_ROWS = 4000
NOISES = {"Burr, shape 0.33": stats.burr12(2, 1.5), "log-normal": stats.lognorm(1.0)}
LAYER = {"attachment": 10_000, "limit": 40_000}
# Each file's target, and its reading options.
PORTFOLIOS = {
    "belgian-motor": ("average", {}),
    "norwegian-motor": ("ClaimAmount", {}),
    "auto-claims": ("PAID", {"exclude": ["Index"]}),
    "danish-fire": ("Loss", {}),
}


def portfolio(rows: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Return policies, and the scale of each one's claim."""
    age, value, idle = rng.uniform(18, 80, rows), rng.lognormal(9.5, 0.5, rows), rng.normal(size=rows)
    kind = rng.choice(3, rows, p=[0.6, 0.3, 0.1])
    X = pd.DataFrame(
        {"age": age, "value": value, "idle": idle, "kind": np.array(["car", "van", "lorry"])[kind]}
    )
    return X, 10 * np.sqrt(value) * np.exp((50 - age) / 100) * np.array([1, 1.3, 2])[kind]


def simulated_ratios(noise: stats.rv_continuous, seed: int) -> dict[str, float]:
    """Return for each flaw of the training rows the median over new rows of the forecast over the truth."""
    rng = np.random.default_rng(seed)
    (X, scale), (new, new_scale) = portfolio(3 * ROWS, rng), portfolio(NEW_ROWS, rng)
    y = scale * noise.rvs(len(X), random_state=rng)
    # Three limits, one of which is the 0.9 quantile, censor 5% of the claims.
    limit = rng.choice(np.quantile(y, [0.9, 0.96, 0.99]), len(y))
    # Only a fifth of the smaller claims are recorded, and each stands for five.
    weight = np.where(y < np.quantile(y, 5 / 6), 5.0, 1.0)
    recorded = rng.random(len(y)) < 1 / weight
    gappy, capped, cut, first = (
        X.mask(rng.random(X.shape) < 0.15),
        np.minimum(y, limit),
        y >= limit,
        slice(ROWS),
    )
    cases = {
        "none": (X[first], y[first], {}),
        "censored": (X[first], capped[first], {"censored": cut[first]}),
        "weights": (X[recorded], y[recorded], {"sample_weight": weight[recorded]}),
        "missing": (gappy[first], y[first], {}),
        "all three": (
            gappy[recorded],
            capped[recorded],
            {"sample_weight": weight[recorded], "censored": cut[recorded]},
        ),
    }
    truth = new_scale * noise.ppf(LEVEL)
    ratios = {
        name: float(np.median(eqrn.EQRN().fit(inputs, claims, **known).predict(new, LEVEL) / truth))
        for name, (inputs, claims, known) in cases.items()
    }
    return ratios | {"censored, true scale": informed_ratio(noise, (capped / scale)[first], cut[first])}


def informed_ratio(noise: stats.rv_continuous, scaled: np.ndarray, censored: np.ndarray) -> float:
    """Return the same for one censored GPD that is given each claim's true scale and threshold."""
    threshold = noise.ppf(0.8)
    above = scaled > threshold
    fit = eqrn.fit_gpd(scaled[above] - threshold, censored=censored[above])
    return float(eqrn.Tail(threshold, fit.scale, fit.shape, 0.2).quantile(LEVEL) / noise.ppf(LEVEL))


def simulated(replicates: int) -> None:
    for name, noise in NOISES.items():
        table = pd.DataFrame([simulated_ratios(noise, 700 + seed) for seed in range(replicates)])
        summary = table.agg(["median", "min", "max"])
        summary.loc["share within 12%"] = ((table - 1).abs() <= 0.12).mean()
        print_table(f"{name}: forecast over truth", summary.reset_index(), 2)


def intervals(replicates: int) -> None:
    """Count the new policies whose true shortfall and quantile lie in their 90% intervals."""
    rows = []
    for seed in range(900, 900 + replicates):
        name, noise = list(NOISES.items())[seed % len(NOISES)]
        rng = np.random.default_rng(seed)
        (X, scale), (new, new_scale) = portfolio(INTERVAL_ROWS, rng), portfolio(NEW_ROWS, rng)
        model = eqrn.EQRN(intermediate_level="auto").fit(X, scale * noise.rvs(len(X), random_state=rng))
        refits, row = bootstrap(model), {"noise": name}
        shortfall = noise.expect(lb=noise.ppf(0.99), conditional=True)
        for label, (lower, upper), truth in [
            ("shortfall, 0.99", refits.shortfall_interval(new, 0.99), new_scale * shortfall),
            (f"quantile, {LEVEL}", refits.interval(new, LEVEL), new_scale * noise.ppf(LEVEL)),
        ]:
            row[label] = np.mean((lower <= truth) & (truth <= upper))
            row[f"width / truth, {label}"] = np.median((upper - lower) / truth)
        print(row, flush=True)
        rows.append(row)
    summary = pd.DataFrame(rows).drop(columns="noise").agg(["mean", "min", "max"])
    print_table(f"Covered by 90% intervals, over {replicates} samples", summary.reset_index(), 2)


def capped(replicates: int) -> None:
    X = pd.read_csv(reference_data() / "tabular" / "auto-claims.csv", index_col="Index")
    y = X.pop("PAID").to_numpy()
    mixed = np.random.default_rng(0).choice([10_000, 15_000, 25_000], (replicates, len(y)), p=[0.6, 0.3, 0.1])
    limits = {"none": np.inf, "one": np.sort(y)[-92]} | {
        f"three, draw {n}": own for n, own in enumerate(mixed, 1)
    }
    rows = []
    for name, limit in limits.items():
        for marked in {False, name != "none"}:
            with warnings.catch_warnings(record=True, action="always") as caught:
                model = eqrn.EQRN().fit(X, np.minimum(y, limit), censored=(y >= limit) & marked)
            tail = model.predict_tail(X)
            row = {
                "limits": name,
                "capped": int(np.sum(y >= limit)),
                "marked": marked,
                "warnings": len(caught),
            }
            rows.append(row | {"shape": np.median(tail.shape), "layer": tail.layer_loss(**LAYER).mean()})
    seen = np.clip(y - LAYER["attachment"], 0, LAYER["limit"]).mean()
    print_table(
        f"The layer's loss for each claim; the claims themselves give {seen:.1f}", pd.DataFrame(rows), 2
    )


def eva(replicates: int) -> None:
    X, test = (pd.read_csv(reference_data() / "eva2023" / f"{part}.csv") for part in ("train", "test"))
    y, truth = X.pop("Y"), test.pop("true_q0.9999").to_numpy()
    model = eqrn.EQRN(level=0.9999).fit(X, y)
    error, (low, high) = model.predict(test) - truth, bootstrap(model).interval(test, 0.9999, confidence=0.5)
    row = {"rows": len(X), "RMSE": np.sqrt(np.mean(error**2)), "bias": error.mean()}
    print_table(
        "EVA 2023, task C1",
        pd.DataFrame([row | {"held by 50% intervals": np.sum((low <= truth) & (truth <= high))}]),
        1,
    )


def shortfall(replicates: int) -> None:
    """Fit to half of each file, on the splits of ``eqrn fit holdout=0.5 data_seed=0``, 1 and so on."""
    rows = []
    for name, (target, options) in PORTFOLIOS.items():
        data = load_input(reference_data() / "tabular" / f"{name}.csv", target, options)
        for split in range(replicates):
            test = held_out_rows(data, 0.5, split)
            with warnings.catch_warnings(action="ignore", category=eqrn.EqrnWarning):
                model = data.rows(~test).fit(eqrn.EQRN(intermediate_level="auto"))
                first = model if model.intermediate_level_ == 0.8 else refit_tail(model, level=0.8)
                row = {"file": name, "split": split, "level": model.intermediate_level_}
                for label, fitted in {"auto": model, "0.8": first}.items():
                    tail, y = fitted.predict_tail(data.covariates[test]), data.observed[test].to_numpy()
                    beyond, findings = (
                        y > tail.quantile(0.99),
                        verdict(y, tail, 0.99, shortfall=True).findings,
                    )
                    row[label] = tail.expected_shortfall(0.99)[beyond].mean() / y[beyond].mean()
                    row[f"flagged at {label}"] = any(finding.of_shortfall for finding in findings)
            rows.append(row)
    table = pd.DataFrame(rows)
    print_table("Forecast over seen shortfall beyond the 0.99 quantile", table, 2)
    print_table("Medians", table.groupby("file", as_index=False)[["auto", "0.8"]].median(), 2)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (simulated, intervals, capped, eva, shortfall)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--replicates", type=int, default=3)
    arguments = parser.parse_args()
    studies[arguments.study](arguments.replicates)
