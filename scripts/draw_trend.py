"""Draw docs/images/trend.png from simulated annual maxima."""

from pathlib import Path

import numpy as np
import pandas as pd

from eqrn import GEV
from eqrn.classical import fit_gev
from eqrn.report.plots.style import png
from eqrn.report.plots.trends import level_plot

year = pd.Series(np.arange(1931, 2021), name="year")
maxima = pd.Series(
    GEV(100 + 0.3 * (year - 1931), 10, 0.1).sample(random_state=0)[:, 0], name="Annual maximum"
)
fit, curve = fit_gev(maxima, covariates=year), pd.DataFrame({"year": np.linspace(1931, 2020, 10)})
curve["lower"], curve["upper"] = fit.return_level_interval(100, covariates=curve)
curve["return_level"] = fit.return_level(100, covariates=curve)
figure = level_plot(curve, year, maxima, "100-year level", "95% interval")
figure.set_figheight(3.0)
(Path(__file__).parents[1] / "docs" / "images" / "trend.png").write_bytes(png(figure, 7.5))
