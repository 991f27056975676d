"""Draw the picture of docs/pretrained.md. Needs the `examples` extra."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import eqrn
from eqrn.data.examples import load_example

data = load_example("fulda", None, {}, None, 0)
flow = data.frame[data.target]
peak = flow[730:].idxmax()
days = slice(peak - pd.Timedelta(days=30), peak + pd.Timedelta(days=25))
figure, ax = plt.subplots(figsize=(8, 3), layout="constrained")
ax.plot(flow[days], "k.-", linewidth=0.8, label="observed")
for label, settings in {"default": {}, "local model alone": {"pretrained": None, "tracking": False}}.items():
    forecaster = eqrn.Forecaster(**settings).fit(data.frame[:730], target=data.target)
    ax.plot(forecaster.predict(data.frame)[0.99][days], label=f"0.99 a day ahead: {label}")
ax.axhline(flow[:730].max(), color="grey", linestyle=":", label="highest flow in training")
ax.set(ylabel="flow of the Fulda (m³/s)", ylim=0)
ax.xaxis.set_major_formatter(plt.matplotlib.dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
figure.savefig(Path(__file__).parents[1] / "docs/images/pretrained.png", dpi=90)
