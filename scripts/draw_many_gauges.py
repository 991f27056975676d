"""Draw many-gauges.png and gauge.png in docs/images: the pages of a daily job. It needs Chromium."""

import contextlib
import io
import shutil
import tempfile
from pathlib import Path

import pandas as pd
from PIL import Image
from playwright.sync_api import sync_playwright

from eqrn.app.cli import main
from eqrn.data import simulate

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
PAGES = {"many-gauges.png": ("index.html", 1000), "gauge.png": ("pages/mill-weir.html", 800)}
# On which day each record ends, counted from the highest flow of its last years; and how many days ago.
GAUGES = {"upper-bridge": (0, 1), "mill-weir": (-1, 1), "lake-outlet": (30, 4), "old-ford": (40, 1)}

with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    for seed, (name, (offset, age)) in enumerate(GAUGES.items()):
        river = simulate.catchment(6000, random_state=seed).frame.round(3)
        river = river[: 4000 + river["flow"][4000:-50].argmax() + offset + 1]
        end = pd.Timestamp.now().normalize() - pd.Timedelta(days=age)
        river.set_axis(pd.date_range(end=end, periods=len(river), name="date")).to_csv(f"{name}.csv")
    quick = ["pretrained_weight=1", "validation.static=false", "horizon=[1,2,3,4,5]"]
    tiers = ["warning.return_period=[2,10]", "warning.names=[yellow,red]", "warning.budget=1"]
    main(["fit", "*.csv", "--target", "flow", "--out", "network", *quick, *tiers])
    main(["predict", "network", "*.csv", "--out", "today"])
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for image, (path, width) in PAGES.items():
            page = browser.new_page(viewport={"width": width, "height": 300})
            page.goto(Path("today", path).absolute().as_uri())
            shot = Image.open(io.BytesIO(page.screenshot(full_page=True))).convert("RGB")
            shot.quantize(128, Image.Quantize.MAXCOVERAGE).save(IMAGES / image)
