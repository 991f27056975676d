"""The page of one gauge, and the page of all."""

from base64 import b64encode
from collections import Counter
from collections.abc import Sequence
from hashlib import sha256

from eqrn import __version__
from eqrn.alerts.all_clear import Clock
from eqrn.analysis.outlook import Outlook
from eqrn.report.duty.bulletin import Bulletin, Moment
from eqrn.report.duty.hydrograph import Hydrograph
from eqrn.report.page import template

_STATES = {
    "warning": "Warnings",
    "unknown": "Unknown",
    "clear": "No warning when issued",
    "plain": "Without an alert threshold",
}
# Whatever is valid until a time is marked once the reader's clock has passed it, also in a tab left open.
_SCRIPT = """
function age() {
  for (const part of document.querySelectorAll("[data-until]"))
    part.classList.toggle("old", Date.now() > Date.parse(part.dataset.until));
}
age();
setInterval(age, 30000);
document.addEventListener("visibilitychange", age);
"""
_SCRIPT_HASH = b64encode(sha256(_SCRIPT.encode()).digest()).decode()


def gauge_page(
    bulletin: Bulletin, outlook: Outlook | None, clock: Clock, status: str, index: str = ""
) -> str:
    """``status`` and ``index`` are the relative paths of the job's style sheet and of the list of gauges."""
    chart = Hydrograph.of(outlook) if outlook and bulletin.observed else None
    return _render("gauge.html", clock, status, bulletin=bulletin, chart=chart, index=index)


def index_page(gauges: Sequence[tuple[Bulletin, str]], clock: Clock, status: str) -> str:
    """List the gauges, each with the path of its page, by their state and then in the given order."""
    counts = Counter(bulletin.state for bulletin, _ in gauges)
    groups = [
        (state, title, [gauge for gauge in gauges if gauge[0].state == state])
        for state, title in _STATES.items()
        if counts[state]
    ]
    # The page is out of date once its first all-clear is, or else its last forecast.
    ends = {state: [b.valid_until for b, _ in own if b.valid_until] for state, _, own in groups}
    clear, others = ends.get("clear"), [end for own in ends.values() for end in own]
    until = min(clear, key=_instant) if clear else max(others, key=_instant, default=None)
    return _render("index.html", clock, status, groups=groups, counts=counts, total=len(gauges), until=until)


def _instant(moment: Moment) -> float:
    return Clock.at(moment.iso).time.timestamp()


def _render(name: str, clock: Clock, status: str, **values: object) -> str:
    shared = {"issued": Moment.of(clock.time), "status": status, "version": __version__}
    return template(f"duty/{name}").render(values | shared, script=_SCRIPT, script_hash=_SCRIPT_HASH)
