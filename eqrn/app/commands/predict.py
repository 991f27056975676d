"""``eqrn predict``: forecasts from one saved run here, or from many through `eqrn.app.batch.daily`."""

from argparse import Namespace
from functools import partial

from eqrn.app.console import say, screen_width
from eqrn.app.folders import MANIFEST, MARKER, csv_text, json_text
from eqrn.app.forecasting import (
    check_table,
    fitted_run,
    load_model,
    loaded,
    prediction,
    run_settings,
    write_table,
)
from eqrn.data.files import naming
from eqrn.data.target import load_recent
from eqrn.errors import EqrnError
from eqrn.text import counted


def run(arguments: Namespace) -> int:
    """Forecast a file with the model of a run, or each gauge with its own."""
    folder, out = arguments.run, arguments.out
    many = not (folder / MANIFEST).exists() and (
        (folder / MARKER).is_file() or any(folder.glob(f"*/{MANIFEST}"))
    )
    manifest = {} if many else fitted_run(folder)
    if not arguments.files:
        raise EqrnError(f"Name the file to forecast: eqrn predict {folder} FILE")
    if many:
        from eqrn.app.batch import daily

        return daily.run(arguments)
    if len(arguments.files) > 1:
        raise EqrnError(
            f"{folder} is one run, which takes one file, and was given {len(arguments.files)}. For many "
            "gauges, give the folder that holds their runs."
        )
    if out is not None:
        check_table(out, arguments.overwrite)
    config, file = run_settings(manifest, arguments.overrides, arguments.join), arguments.files[0]
    if arguments.station is not None:
        config["data"]["station"] = arguments.station
        config["data"]["station_id"] = config["data"].get("station_id") or manifest.get("gauge")
    data = load_recent(file, manifest["target"], config["data"])
    with loaded(partial(load_model, folder / "model", arguments.trust)) as model, naming(file):
        result = prediction(model, data, manifest, config, coming_only=out is None)

    from eqrn.report.parts import summary_lines

    say(*(f"Note: {note}" for note in data.notes), error=True)
    if out is not None:
        write_table(out, result.outlook.table)
    if arguments.json:
        say(json_text(result.document(), ascii_only=True).rstrip())
    elif data.is_series or out is not None:
        written = f"Wrote forecasts for {counted(result.outlook.forecasts.available.sum(), 'row')} to {out}."
        say(*summary_lines(result.words, screen_width()), *([written] if out else []))
    else:
        say(*summary_lines(result.words, screen_width()), error=True)
        say(csv_text(result.outlook.table).rstrip())
    return 0
