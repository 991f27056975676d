"""The pages for the person on duty, in a real browser at the widths of a desk and of a phone."""

import shutil
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest

ODD_NAME = "<b>Tom & Jerry's #1 100%"


@pytest.fixture
def published(office):
    """Three gauges on one morning: a warning, an all-clear, and one whose file is a week old."""
    words = office.network(office.quiet, ["calm", "old", ODD_NAME])
    end = office.river.index[office.quiet]
    office.river[: office.quiet - 6].to_csv("today/old.csv")
    eve = office.river[: office.eve + 1]
    eve.shift(1, end - eve.index[-1]).to_csv(f"today/{ODD_NAME}.csv")
    assert office.command(*words)[0] == 0
    return words


@pytest.fixture
def visit(browser, office):
    context = browser.new_context(offline=True, timezone_id="UTC")

    def opened(path, width=375):
        page, errors = context.new_page(), []
        page.clock.install(time=pd.Timestamp(office.morning(office.quiet), tz="UTC").timestamp())
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(Path(path).absolute().as_uri())
        assert (errors, page.evaluate("document.documentElement.scrollWidth")) == ([], width)
        return page

    yield opened
    context.close()


def text(page):
    return page.locator("body").inner_text()


@pytest.mark.parametrize("width", [1280, 375])
def test_the_list_leads_to_each_gauge_and_says_its_state_in_words(published, visit, width):
    page = visit("out/index.html", width)
    assert page.locator("h2").all_inner_texts() == ["Warnings", "Unknown", "No warning when issued"]
    assert page.locator("h3").all_inner_texts() == [ODD_NAME, "old", "calm"]
    assert all(words in text(page) for words in ("Issued", "30 hours old", "8.2 days old", "%", "yellow"))
    assert not page.get_by_role("alert").count()
    page.get_by_role("link", name=ODD_NAME).click()
    assert (page.locator("h1").inner_text(), page.locator("svg.chart .band").count()) == (ODD_NAME, 3)
    assert "▲ Warning: red" in text(page)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    page.get_by_role("link", name="All gauges").click()
    page.get_by_role("link", name="old", exact=True).click()
    assert all(
        words in text(page) for words in ("An all-clear needs one that is at most", "Out of date since")
    )
    assert "Valid until" not in text(page)


@pytest.mark.parametrize("path", ["out/index.html", "out/pages/calm.html"])
def test_a_page_that_is_left_open_withdraws_its_all_clear(published, visit, path):
    page = visit(path)
    assert "✓ No warning" in text(page)
    page.clock.fast_forward("19:00:00")
    assert "✓ No warning" not in text(page)
    assert all(words in text(page) for words in ("This page is out of date", "no longer an all-clear"))


def test_the_pages_say_that_the_latest_job_failed(published, visit, office):
    shutil.rmtree("today")
    assert office.command(*published)[0] == 1
    for path in ("out/index.html", "out/pages/calm.html"):
        shown = text(visit(path))
        assert ("The latest job failed" in shown, "✓ No warning" in shown) == (True, False)


@pytest.mark.parametrize("width", [1280, 600, 375, 320])
def test_the_dates_under_the_chart_stand_apart(office, visit, width):
    if not (run := office.run.with_name("five-days")).exists():
        office.fit(office.river[:1200], run, "horizon=[1,5]")
    office.predict(office.river[:"1995-05-24"], "--out", "river.html", run=run)
    dates = visit("river.html", width).locator(".chart .date:visible").all()
    boxes = sorted((date.bounding_box() for date in dates), key=lambda box: box["x"])
    assert len(boxes) == (4 if width >= 600 else 3)
    assert all(left["x"] + left["width"] + 6 < right["x"] for left, right in pairwise(boxes))


def test_a_page_explains_each_warning_by_its_trigger_or_by_the_latest_reading(office, visit):
    document = office.predict(office.river[: office.eve + 1], "--out", "river.html")
    page, row = visit("river.html"), document["next"][0]
    shown = [float(cell.strip("%")) for cell in page.locator("tr").last.locator("td").all_inner_texts()]
    expected = [
        100 * tier["ratio"] * row[f"probability_{tier['level']:g}"] / row[f"risk_ratio_{tier['level']:g}"]
        for tier in document["stages"]
    ]
    assert shown == pytest.approx(expected, rel=0.05)
    assert ("whatever the chance" in text(page)) == document["beyond_level"]
    office.predict(office.river[: office.eve + 2], "--out", "river.html")
    assert "whatever the chance" in text(visit("river.html"))


def test_a_single_run_has_a_page_too(office, visit):
    for _ in range(2):
        office.predict(office.river[: office.quiet + 1], "--out", "river.html")
    assert "✓ No warning" in text(visit("river.html"))
    assert office.command("predict", office.run, "gone.csv", "--out", "river.html")[0] == 1
    assert "The latest job failed" in text(visit("river.html"))
