"""The daily job: the next forecasts of every gauge of a batch, as one table, one document and one page."""

import json
import os
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from eqrn.app.batch import summaries
from eqrn.app.batch.matching import Match, Runs
from eqrn.app.batch.names import INDEX
from eqrn.app.batch.summaries import Entry
from eqrn.app.console import say, tell
from eqrn.app.folders import RUNS, json_text, plain, replace_file, safe_name, writing
from eqrn.app.forecasting import (
    JSON_FORMAT,
    Prediction,
    check_table,
    fitted_run,
    is_netcdf,
    load_model,
    loaded,
    prediction,
    run_settings,
    write_table,
)
from eqrn.app.locks import claim
from eqrn.data.dataset import Dataset
from eqrn.data.files import Shared
from eqrn.data.target import load_recent
from eqrn.errors import EqrnError, explain
from eqrn.workers import run_tasks

if TYPE_CHECKING:
    from eqrn.analysis.outlook import Outlook

_TABLE, _DOCUMENT = "forecasts.csv", "forecasts.json"
_DOCUMENT_START = f'{{\n  "format": {JSON_FORMAT},\n  "command": "predict",'
_FAILURES_PRINTED = 10
_PRESENT = ("last_observation", "last_value", "beyond_level", "latest_rows_missing", "out_of_date", "verdict")


@dataclass(frozen=True)
class _Task:
    """One gauge as it travels. A cluster shares no disk, so it is sent the rows and the model's files."""

    place: int
    manifest: dict[str, Any]
    config: dict[str, Any]
    data: Dataset | Path
    model: dict[str, bytes] | Path
    trust: bool


@dataclass(frozen=True)
class _Result:
    """All that is kept of a gauge: a few lines of text, whatever the length of its record."""

    summary: dict[str, Any] = field(default_factory=dict)
    document: str = "{}"
    error: str = ""


def run(arguments: Namespace) -> int:
    """Forecast every gauge, and write the results. The status is 1 if any gauge has no forecast."""
    runs, shared = Runs(arguments.run), Shared()
    files = list({path.resolve(): path for path in arguments.files}.values())
    # A slip in the settings is one error, not one for each gauge.
    reading = run_settings(runs.example, arguments.overrides, None)["data"] if runs.example else {}
    paths = None if arguments.json and arguments.out is None else _claimed_paths(arguments)
    column = arguments.station
    if column is None and runs.example and reading.get("station") != runs.example["reading"].get("station"):
        column = reading["station"]
    gauges = runs.match(files, column, reading, shared)
    results = [_Result(error=gauge.error) for gauge in gauges]
    tasks = _tasks(gauges, results, arguments, shared)
    for task, result in run_tasks(_forecast, tasks, arguments.jobs, arguments.scheduler, tell):
        results[task.place] = _Result(error=str(result)) if isinstance(result, EqrnError) else result

    entries = [_entry(gauge, result) for gauge, result in zip(gauges, results, strict=True)]
    ranking = summaries.ranked(entries)
    summary = summaries.of_ranking(ranking, _link(arguments.run, paths[2].parent) if paths else "")
    records = [
        {"gauge": gauges[place].name, "rank": rank, "status": entries[place].status}
        | {"folder": gauges[place].folder or None, "error": results[place].error or None}
        for place, rank in ranking["rank"].items()
    ]
    documents = [results[place].document for place in ranking.index]
    if paths:
        _write(paths, records, documents, summary.files[INDEX])
    if arguments.json:
        say(_document(records, documents))
    else:
        assert paths is not None
        names = ("Table", "JSON", "Report")
        say(
            *summary.lines,
            "",
            *(f"{name}: {path.absolute()}" for name, path in zip(names, paths, strict=True)),
        )
    failed = [record for record in records if record["error"]]
    say(*(f"{one['gauge']}: {one['error']}" for one in failed[:_FAILURES_PRINTED]), error=True)
    if failed:
        say(f"Error: {len(failed):,} of {len(records):,} gauges have no forecast.", error=True)
    return 1 if failed else 0


def _tasks(
    gauges: list[Match], results: list[_Result], arguments: Namespace, shared: Shared
) -> Iterator[_Task]:
    """Yield a task for each gauge that can be read, one at a time, and record the others as failed."""
    remote, file = arguments.scheduler is not None, None
    for place, gauge in enumerate(gauges):
        if gauge.error or gauge.file is None:
            continue
        if gauge.station and file not in (None, gauge.file):
            shared.clear()
        file = gauge.file
        try:
            folder = arguments.run / gauge.folder
            manifest = fitted_run(folder)
            config = run_settings(manifest, arguments.overrides, arguments.join)
            if gauge.station:
                config["data"] |= dict(zip(("station", "station_id"), gauge.station, strict=True))
            data: Dataset | Path = file
            if remote or gauge.station or config["data"].get("join"):
                data = load_recent(file, manifest["target"], config["data"], shared)
            model = folder / "model"
            sent = (
                {path.name: path.read_bytes() for path in model.iterdir() if path.is_file()}
                if remote
                else model
            )
        except Exception as error:
            results[place] = _Result(error=explain(error))
        else:
            yield _Task(place, manifest, config, data, sent, arguments.trust)


def _forecast(task: _Task) -> _Result:
    """Forecast one gauge, wherever this is. No failure may stop the others, so each becomes a message."""
    try:
        data = task.data
        if isinstance(data, Path):
            data = load_recent(data, task.manifest["target"], task.config["data"])
        with loaded(partial(_model, task)) as model:
            made = prediction(model, data, task.manifest, task.config, quiet=True)
        document = json.dumps(plain(made.document()), allow_nan=False)
        return _Result(plain(_summary(made)), document, _why_none(made) if made.outlook.missing else "")
    except Exception as error:
        if (flood := getattr(error, "flood", None)) is None:
            return _Result(error=explain(error))
        return _Result(
            plain(flood.summary() | _levels(flood)), json.dumps(plain(flood.metrics())), explain(error)
        )


def _model(task: _Task, rehearse: bool) -> Any:
    if isinstance(task.model, Path):
        return load_model(task.model, task.trust, rehearse)
    with tempfile.TemporaryDirectory(prefix="eqrn-") as scratch:
        for name, content in task.model.items():
            Path(scratch, name).write_bytes(content)
        return load_model(Path(scratch), task.trust, rehearse)


def _why_none(made: Prediction) -> str:
    return " ".join(notice.text for notice in made.words.notices)


def _summary(made: Prediction) -> dict[str, Any]:
    outlook = made.outlook
    summary = outlook.summary() | {"verdict": made.verdict}
    if outlook.forecasts.data.is_series:
        summary["out_of_date"] = outlook.out_of_date
    return summary | _levels(outlook)


def _levels(outlook: "Outlook") -> dict[str, Any]:
    if not (stages := outlook.stages):
        return {}
    levels: dict[str, Any] = {"warning_level": stages[0].level, "return_period": stages[0].return_period}
    if len(stages) > 1:
        levels["stage"] = next((one.level for one in stages[::-1] if outlook.warning_at(one)), None)
    return levels


def _entry(gauge: Match, result: _Result) -> Entry:
    status = "forecast" if not result.error else "no forecast" if result.summary else "failed"
    return Entry(gauge.name, gauge.folder, {}, status, result.error, {"summary": result.summary})


def _document(records: list[dict[str, Any]], documents: list[str]) -> str:
    """Return one JSON document with a line for each gauge, which holds what ``--json`` gives for it alone."""
    lines, warnings, stale = [], [], 0
    for record, document in zip(records, documents, strict=True):
        own = plain(record) | {"warning": None} | json.loads(document)
        warnings.append(own["warning"])
        stale += bool(own.get("out_of_date"))
        lines.append("    " + json.dumps(own, allow_nan=False))
    head = {
        "format": JSON_FORMAT,
        "command": "predict",
        # False is an all-clear, so it needs an answer from every gauge.
        "warning": any(warnings) or (None if None in warnings else False),
        "warnings": warnings.count(True),
        "out_of_date": stale,
        "failed": sum(bool(record["error"]) for record in records),
    }
    return json_text(head).removesuffix("\n}\n") + ',\n  "gauges": [\n' + ",\n".join(lines) + "\n  ]\n}"


def _table(records: list[dict[str, Any]], documents: list[str]) -> pd.DataFrame:
    """Return a row for each coming forecast, and one for a gauge that has none."""
    rows = []
    for record, text in zip(records, documents, strict=True):
        document = json.loads(text)
        first = {key: record[key] for key in ("gauge", "rank", "status")}
        last = {key: document[key] for key in _PRESENT if key in document}
        last |= {"warning_level": document["stages"][0]["level"]} if document.get("stages") else {}
        last |= {"messages": " ".join(document.get("messages", [])), "error": record["error"]}
        for row in document.get("next") or document.get("rows") or [{"warning": document.get("warning")}]:
            own = summaries.with_numbered_stages(row)
            rows.append(first | {f"{key}_id" if key in first | last else key: own[key] for key in own} | last)
    names = dict.fromkeys(name for row in rows for name in row)
    table = pd.DataFrame(
        rows, columns=sorted(names, key=[*_PRESENT, "warning_level", "messages", "error"].__contains__)
    )
    return table.astype({name: "Int64" for name in ("rank", "lead") if name in table})


def _write(paths: list[Path], records: list[dict[str, Any]], documents: list[str], page: str) -> None:
    table = _table(records, documents)
    replace_file(paths[1], _document(records, documents) + "\n")
    replace_file(paths[2], page)
    write_table(paths[0], _with_times(table) if is_netcdf(paths[0]) else table, "gauge")


def _with_times(table: pd.DataFrame) -> pd.DataFrame:
    """NetCDF needs a time for each row, so a gauge without a forecast gets an empty one at the latest."""
    if "time" not in table:
        return table
    names = table.columns.intersection(["time", "issued", "last_observation"])
    table = table.assign(**{name: pd.to_datetime(table[name], utc=True, format="ISO8601") for name in names})
    return table.fillna({"time": table["time"].max(), "lead": table["lead"].min()})


def _claimed_paths(arguments: Namespace) -> list[Path]:
    """Return the table, the document and the page: in the folder ``--out``, or beside a table so named."""
    out = arguments.out or RUNS / safe_name(f"{arguments.run.resolve().name}-forecast")
    is_table = out.suffix.lower() in (".csv", ".nc")
    paths = [out / _TABLE, out / _DOCUMENT, out / INDEX]
    if is_table:
        paths = [out, out.with_suffix(".json"), out.with_suffix(".html")]
    elif out.exists() and not out.is_dir():
        raise EqrnError(f"{out} is a file; --out must name a folder, or a table that ends in .csv or .nc.")
    check_table(paths[0], arguments.overwrite)
    with writing(out):
        claim(out, inside=not is_table)
    if not arguments.overwrite and (taken := [path for path in paths[1:] if path.exists()]):
        with taken[0].open("rb") as file:
            if file.read(len(_DOCUMENT_START)) != _DOCUMENT_START.encode():
                raise EqrnError(
                    f"{taken[0]} already holds other data. Choose another --out, or add --overwrite."
                )
    return paths


def _link(batch: Path, here: Path) -> str:
    try:
        return Path(os.path.relpath(batch.resolve(), here.resolve())).as_posix() + "/"
    except ValueError:  # On Windows, no relative path leads to another drive.
        return ""
