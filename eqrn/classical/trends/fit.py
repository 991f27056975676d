"""`TrendFit`: a fitted trend, with its tests, return levels and residuals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtr, fdtrc, fdtri, ndtri, stdtrit

from eqrn.checks import Floats, as_floats
from eqrn.classical.doubts import contradiction
from eqrn.classical.likelihood import REGULAR_ABOVE, confidence_level, plotting_positions
from eqrn.classical.trends.covariates import Covariates
from eqrn.classical.trends.point_process import PointProcess, hessian
from eqrn.distributions import GEV
from eqrn.distributions.gpd import expm1_over, log1p_over
from eqrn.errors import EqrnError, TooFewRows
from eqrn.text import listed
from eqrn.views import ShownAsText, view

# Extremes for each parameter: the fewest for a fit, and the fewest for the tests to hold their level.
_FEWEST_EACH, _ENOUGH_EACH = 4, 10
_AT_A_MAXIMUM = 1e-3  # What Newton's next step may still gain in log-likelihood.
_PERSISTENT = 0.01  # the p-value under which the residuals are called autocorrelated


class TrendFit(ShownAsText):
    """A GEV of annual maxima whose location and log scale are linear in covariates, with one shape.

    `fit_gev` returns it. A return level is for one row of covariates, and assumes that they stay at those
    values. Source: Coles (2001), chapter 6.

    Attributes
    ----------
    parameters, standard_errors
        By name. ``location`` and ``scale`` are those at the means of the covariates; ``location:year`` is the
        change of the location for one unit of ``year``, and ``log_scale:year`` that of the log scale.
    residuals
        The extremes on the standard scale that they would all follow under a true model: Gumbel for annual
        maxima, and exponential for peaks over a threshold.

    >>> from eqrn.classical import fit_gev
    >>> year = np.arange(1901, 2021)
    >>> maxima = GEV(100 + 0.3 * (year - 1901), 10, 0.1).sample(random_state=0)[:, 0]
    >>> fit = fit_gev(maxima, covariates={"year": year})
    >>> round(fit.parameters["location:year"], 1), bool(fit.likelihood_ratio_tests()["p_value"].max() < 0.01)
    (0.3, True)
    >>> fit.return_level([10, 100], covariates={"year": [1901, 1960, 2020]}).shape
    (3, 2)
    """

    residual_scale = "Gumbel"

    def __init__(self, extremes: pd.Series, covariates: Covariates, start: GEV, sign: float = 1.0) -> None:
        """Fit to ``extremes`` that ``sign`` has turned into an upper tail, from a fit without covariates."""
        self.covariates, self._extremes, self._sign = covariates.table, extremes, sign
        self._covariates, self._origin, self._unit = covariates, float(start.location), float(start.scale)
        self._names = ["location", *(f"location:{name}" for name in covariates.table)]
        self._names += ["scale", *(f"log_scale:{name}" for name in covariates.in_scale), "shape"]
        if len(extremes) < _FEWEST_EACH * len(self._names):
            raise TooFewRows(
                f"There are only {len(extremes)} extremes for {len(self._names)} parameters; at least "
                f"{_FEWEST_EACH * len(self._names)} are needed. Use fewer covariates or add data."
            )
        self._process, self._residual_df = self._point_process(), len(extremes) - len(self._names)
        self._slopes = np.array([":" in name for name in self._names])
        plain = np.r_[np.zeros(len(self._names) - 1), np.clip(start.shape, -0.9, 2)]
        self._stationary = self._process.fit(~self._slopes, plain)
        self._theta, self._loss = self._process.fit(np.ones(plain.size, dtype=bool), self._stationary[0])
        self._covariance = self._checked_covariance()

    def __repr__(self) -> str:
        about = f"{len(self._extremes):,} extremes, log-likelihood {-self.negative_log_likelihood:.2f}"
        return f"<{type(self).__name__} of {about}>\n{self.summary().to_string(float_format='{:.4g}'.format)}"

    @property
    def negative_log_likelihood(self) -> float:
        """The negative log-likelihood of the extremes under this fit."""
        return float(self._loss + len(self._extremes) * np.log(self._unit))

    @property
    def parameters(self) -> dict[str, float]:
        return self._estimates()["estimate"].to_dict()

    @property
    def standard_errors(self) -> dict[str, float]:
        return self._estimates()["standard_error"].to_dict()

    @property
    def residuals(self) -> pd.Series:
        return pd.Series(self._gumbel_variates(), self._extremes.index, name="residual")

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Each parameter's ``estimate``, ``standard_error``, and ``lower`` and ``upper`` limits.

        The errors come from the observed information, and are NaN at a shape of -0.5 or less. An effect has
        profile likelihood limits, which agree with its test. The other parameters have Student limits.
        """
        table = self._estimates(confidence)
        for place in np.flatnonzero(self._slopes & table["standard_error"].notna().to_numpy()):
            limits = self._process.effect_limits(self._theta, int(place), self._corrected(confidence))
            table.loc[self._names[place], ["lower", "upper"]] = np.sort(
                self._units()[place] * np.array(limits)
            )
        return table

    def _units(self) -> Floats:
        spread = self.covariates.std()
        return np.r_[
            self._sign * self._unit / np.r_[1, spread], 1, 1 / spread[[*self._covariates.in_scale]], 1
        ]

    def _corrected(self, confidence: float) -> float:
        """Return the confidence whose chi-squared cut-off is that of a normal regression of this size."""
        ratio = fdtri(1, self._residual_df, confidence_level(confidence))
        return float(chdtr(1, len(self._extremes) * np.log1p(ratio / self._residual_df)))

    def _estimates(self, confidence: float = 0.95) -> pd.DataFrame:
        reach, units = stdtrit(self._residual_df, (1 + confidence_level(confidence)) / 2), self._units()
        errors = np.sqrt(np.diag(self._covariance)) if self._theta[-1] > REGULAR_ABOVE else np.nan
        estimate, errors = units * self._theta, np.abs(units) * errors
        estimate[0] += self._sign * self._origin
        columns = {"estimate": estimate, "standard_error": errors}
        columns |= {"lower": estimate - reach * errors, "upper": estimate + reach * errors}
        table = pd.DataFrame(columns, pd.Index(self._names, name="parameter"))
        # The scale is fitted as a logarithm.
        log_scale, error, lower, upper = table.loc["scale"]
        table.loc["scale"] = self._unit * np.exp([log_scale, log_scale, lower, upper]) * [1, error, 1, 1]
        return table

    def likelihood_ratio_tests(self) -> pd.DataFrame:
        """Test the fit against one without each effect and, in the row ``all``, without any.

        A covariate of the scale also has a row such as ``both:year``, since its two effects can stand in for
        each other. ``log_likelihood`` is that of the smaller model. The ``statistic`` is twice the
        difference in log-likelihood, on ``df`` degrees of freedom. The chi-squared distribution would find
        effects too readily in a short record, so the p-value is from the distribution that the statistic has
        in a normal regression of the same size. The two agree on long records.
        """
        left_out = {name: [name] for name in self._names if ":" in name}
        left_out |= {
            f"both:{name}": [f"location:{name}", f"log_scale:{name}"] for name in self._covariates.in_scale
        }
        rows = {}
        for label, names in left_out.items():
            free, starts = ~np.isin(self._names, names), (self._theta, self._stationary[0])
            rows[label] = min(self._process.fit(free, start)[1] for start in starts), len(names)
        rows["all"] = self._stationary[1], int(self._slopes.sum())
        loss, df = (np.array(column) for column in zip(*rows.values(), strict=True))
        statistic = 2 * np.maximum(loss - self._loss, 0)
        columns = {"log_likelihood": -self.negative_log_likelihood - statistic / 2, "statistic": statistic}
        ratio = np.expm1(np.minimum(statistic / len(self._extremes), 500)) * self._residual_df / df
        columns |= {"df": df, "p_value": fdtrc(df, self._residual_df, ratio)}
        return pd.DataFrame(columns, pd.Index(rows, name="without"))

    def return_level(self, period: ArrayLike, covariates: Any = None) -> Floats:
        """The level of ``period`` years for each row of ``covariates``, with a column for each period."""
        table, gumbel = self._covariates.new_rows(covariates), self._gumbel_of(period)
        location, scale = self._location_and_scale(table, gumbel.ndim)
        return self._in_units(self._within_model(location + scale * expm1_over(self._theta[-1], gumbel)))

    def return_level_interval(
        self, period: ArrayLike, confidence: float = 0.95, covariates: Any = None
    ) -> tuple[Floats, Floats]:
        """The lower and upper profile likelihood limits of `return_level`.

        Their cut-off has the correction for short records that `likelihood_ratio_tests` describes.
        """
        corrected = self._corrected(confidence)
        table, gumbel = self._covariates.new_rows(covariates), self._gumbel_of(period)
        location, scale = self._location_and_scale(table, gumbel.ndim)
        unknown = np.isnan(self._within_model(location + scale * expm1_over(self._theta[-1], gumbel)))
        rows = list(zip(*self._covariates.design(table), strict=True))
        limits = np.full((*unknown.shape, 2), np.nan)
        for at in map(tuple, np.argwhere(~unknown)):
            limits[at] = self._process.level_limits(
                self._theta, rows[at[0]], float(gumbel[at[1:]]), corrected
            )
        limits = np.sort(self._in_units(limits))
        return limits[..., 0], limits[..., 1]

    def return_period(self, value: ArrayLike, covariates: Any = None) -> Floats:
        """The period whose return level is ``value`` for each row; infinite past an end point."""
        table = self._covariates.new_rows(covariates)
        standard = self._within_model(self._standard(self._sign * as_floats("value", value)))
        location, scale = self._location_and_scale(table, standard.ndim)
        with np.errstate(divide="ignore", over="ignore"):
            return self._period_of(log1p_over(self._theta[-1], (standard - location) / scale))

    def qq(self, confidence: float = 0.95) -> pd.DataFrame:
        """Each sorted residual beside the standard quantile and the tolerance bounds of its rank."""
        count = len(self._extremes)
        levels = plotting_positions(np.arange(1.0, count + 1), count, confidence)
        columns = {name: self._residual_quantile(level) for name, level in levels.items()}
        return pd.DataFrame({"observed": np.sort(self.residuals), **columns})

    def plot(self, ax: Any = None, confidence: float = 0.95) -> Any:
        """Draw the QQ plot of the residuals, and return the Matplotlib axes."""
        axes = view("plots.style.user_axes")(ax, height=3.8)
        return view("plots.trends.draw_residual_qq")(axes, self.qq(confidence), self.residual_scale)

    def doubts(self) -> Iterator[str]:
        """Yield what a user should know of the fit before relying on it. The fit has warned of each."""
        count, residuals = len(self._extremes), self.residuals.to_numpy()
        if count < _ENOUGH_EACH * self._theta.size:
            yield (
                f"{count} extremes are few for {self._theta.size} parameters, so the tests find effects too "
                "readily and the intervals may be too narrow."
            )
        if self._theta[-1] <= REGULAR_ABOVE:
            yield (
                f"The shape is {self._theta[-1]:.2f}. From {REGULAR_ABOVE} down there are no standard "
                "errors, and neither the tests nor the intervals hold their levels."
            )
        if doubt := contradiction("extremes", residuals, self._residual_survival):
            yield f"{doubt} Look at the residual plots, and try other covariates."
        yield from self._doubts_of_independence()

    def _doubts_of_independence(self) -> Iterator[str]:
        ranks = self.residuals.rank().to_numpy()
        correlation = np.corrcoef(ranks[:-1], ranks[1:])[0, 1]
        if correlation * np.sqrt(ranks.size) > ndtri(1 - _PERSISTENT):
            yield (
                f"Successive residuals are correlated (Spearman's {correlation:.2f}). Slow swings then "
                "pass for trends: the p-values are too small and the intervals too narrow."
            )

    def _point_process(self) -> PointProcess:
        ones = np.ones(len(self._extremes))
        designs = self._covariates.design(self.covariates)
        return PointProcess(self._standard(self._extremes.to_numpy()), ones > 0, ones, *designs)

    def _checked_covariance(self) -> Floats:
        """Invert the observed information, or refuse a search that ended anywhere but at a maximum."""
        gradient = self._process.objective(self._theta)[1]
        information = hessian(self._process.objective, self._theta)
        if np.isfinite(self._loss) and np.linalg.eigvalsh(information).min() > 0:
            covariance: Floats = np.linalg.inv(information).astype(np.float64)
            if gradient @ covariance @ gradient / 2 < _AT_A_MAXIMUM and self._theta[-1] > -0.99:
                return covariance
        raise EqrnError(
            f"The likelihood of {len(self._extremes)} extremes with the covariates {listed(self.covariates)} "
            f"has no maximum; the search ended at the shape {self._theta[-1]:.2f}. Use fewer covariates, add "
            "data, or look for values that are capped or tied."
        )

    def _gumbel_variates(self) -> Floats:
        location, log_scale, shape = self._process.parts(self._theta)
        return log1p_over(shape, (self._process.values - location) / np.exp(log_scale))

    def _location_and_scale(self, table: pd.DataFrame, axes: int) -> tuple[Floats, Floats]:
        """In standard units, with further ``axes`` of length 1."""
        location, scale = self._covariates.design(table)
        split, shape = location.shape[1], (-1, *[1] * axes)
        return (location @ self._theta[:split]).reshape(shape), np.exp(scale @ self._theta[split:-1]).reshape(
            shape
        )

    def _standard(self, turned: Any) -> Floats:
        return np.asarray((turned - self._origin) / self._unit)

    def _in_units(self, standard: Floats) -> Floats:
        return self._sign * (self._origin + self._unit * standard)

    def _within_model(self, standard: Floats) -> Floats:
        """Blank the levels of which the model says nothing."""
        return standard

    def _gumbel_of(self, period: ArrayLike) -> Floats:
        return np.asarray(GEV(0, 1, 0).return_level(period))

    def _period_of(self, gumbel: Floats) -> Floats:
        return GEV(0, 1, 0).return_period(gumbel)

    def _residual_quantile(self, level: Floats) -> Floats:
        return GEV(0, 1, 0).quantile(level)

    def _residual_survival(self, residual: Floats) -> Floats:
        return GEV(0, 1, 0).exceedance_probability(residual)
