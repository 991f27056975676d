"""One self-contained HTML page from sections of text, tables and figures. All text is escaped."""

import os
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import quote

import pandas as pd

from eqrn import __version__
from eqrn.atomic import staged_file
from eqrn.text import cell_text, table_cells

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure

Tone = Literal["good", "neutral", "caution", "bad"]


@dataclass(frozen=True)
class Notice:
    """A statement that must not be missed, such as a verdict."""

    text: str
    tone: Tone = "neutral"


@dataclass(frozen=True)
class Facts:
    """A few headline values, each under its label."""

    values: dict[str, Any]


@dataclass(frozen=True)
class Bullets:
    """A list of short statements."""

    items: Sequence[str]


@dataclass(frozen=True)
class Listing:
    """Preformatted text, folded away under its title."""

    title: str
    text: str


@dataclass(frozen=True)
class Link:
    """A table cell that links to a file beside the page."""

    text: str
    path: str


@dataclass(frozen=True)
class Table:
    """The columns of a frame, not its index. Numbers are rounded to four significant digits."""

    frame: pd.DataFrame
    caption: str = ""


@dataclass(frozen=True)
class Plot:
    """A figure from `style.subplots`. Narrow figures that follow each other stand side by side."""

    figure: "Figure"
    caption: str


Block = str | Notice | Facts | Bullets | Listing | Table | Plot


@dataclass(frozen=True)
class Section:
    """A heading and its blocks. A string is a paragraph."""

    title: str
    blocks: Sequence[Block] = field(default_factory=list)


def render_page(
    title: str, sections: Sequence[Section], subtitle: str = "", opening: Sequence[Block] = ()
) -> str:
    """Return the HTML of a page that needs no network and no script. ``opening`` precedes the contents."""
    return template("page.html").render(
        title=title, subtitle=subtitle, opening=opening, sections=sections, version=__version__
    )


def render_fragment(title: str, blocks: Sequence[Block]) -> str:
    """Return HTML for a notebook's cell. Its style reaches nothing outside it."""
    return template("fragment.html").render(title=title, blocks=blocks)


def delivered(page: str, path: str | os.PathLike[str] | None) -> str | None:
    """Write a page in one step or, without a ``path``, return it."""
    if path is None:
        return page
    with staged_file(Path(path)) as staging:
        staging.write_text(page, encoding="utf-8", errors="replace")
    return None


@cache
def template(name: str) -> "jinja2.Template":
    import jinja2  # A forecast that is only printed does without it.

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eqrn.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=_kind, runs=_runs, image=_image, cell=cell_text, cells=table_cells, numeric=_numeric, href=quote
    )
    return environment.get_template(name)


def _kind(block: object) -> str:
    return type(block).__name__.lower()


def _runs(blocks: Sequence[Block]) -> list[tuple[str, list[Block]]]:
    return [(kind, list(run)) for kind, run in groupby(blocks, _kind)]


def _numeric(frame: pd.DataFrame) -> list[bool]:
    return [dtype.kind in "iuf" for dtype in frame.dtypes]


def _image(figure: "Figure") -> dict[str, Any]:
    """Draw a figure, and a wide one again for a phone if its panels stand in one column."""
    from eqrn.report.plots.style import (  # Matplotlib is slow to import, and not every page has plots.
        NARROW,
        png,
    )

    def address(width: float | None = None) -> str:
        return "data:image/png;base64," + b64encode(png(figure, width)).decode()

    wide = figure.get_figwidth() > 1.3 * NARROW
    grids = [axes.get_gridspec() for axes in figure.axes]
    one_column = all(grid is None or grid.ncols == 1 for grid in grids)
    return {"wide": wide, "source": address(), "narrow": address(NARROW) if wide and one_column else None}
