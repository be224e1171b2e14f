"""mcstudy replay"""

import json
import math
import pprint
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mcstudy.cli import showing
from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.engine.store.stored import StoredResults
    from mcstudy.study.loading import Study
    from mcstudy.study.replaying import Fit, Replay

_TIMES_SHOWN = 200
_VERDICTS = {
    "equal": "Equal to what is stored",
    "rounding": "Equal to what is stored but for rounding, as on another machine",
    "absent": "Not stored, so not compared",
    "changed": "Not compared, because a plug-in (or mcstudy) has changed since the run",
    "earlier_revision": "Not compared, because what is stored was made by an earlier revision "
    "(`mcstudy status` says what was corrected), and this is today's fit",
    "different": "DIFFERENT from what is stored, as when a plug-in draws random numbers that "
    "are not from rng, or keeps state between calls",
}


def command(
    source: Annotated[
        Path, typer.Argument(metavar="DIR|STUDY", help="A results folder, or a study file.")
    ],
    cell: Annotated[int, typer.Option(metavar="C", help="As `mcstudy check` numbers them.")] = 1,
    replicate: Annotated[int, typer.Option(metavar="K", help="Counted from 1.")] = 1,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL", help="Fit only this method. May be repeated."),
    ] = None,
    format: Annotated[str, typer.Option(metavar="text|json", help="Text by default.")] = "",
) -> None:
    """Show one replicate's sample and fits, and compare them with what is stored.

    The study's plug-ins are run as they are now, and an exception in one is let through.
    """
    from mcstudy.study.replaying import Replay

    as_text = showing.choose_format(format, None, {".txt": "text", ".json": "json"}) == "text"
    with redirect_stdout(sys.stderr):  # a plug-in's prints are not results
        study, stored = _open(source)
        replay = Replay(study, cell, replicate, method or ())
        data = replay.data()
    if as_text:  # before the fits, which may raise
        showing.emit(_data_text(replay, data))
    as_run = stored.design.cells[cell - 1] if stored else None
    blocks = (
        stored.blocks([as_run], replicates=range(replicate - 1, replicate))
        if stored and as_run
        else iter(())
    )
    with redirect_stdout(sys.stderr):
        fits = replay.fits(as_run, next(blocks, None))
    if as_text:
        showing.emit(_fits_text(fits, compared=stored is not None))
    else:
        place = {"cell": cell, "replicate": replicate, "factors": replay.cell.factors}
        content = place | {"sample": data, "fits": [asdict(fit) for fit in fits]}
        showing.emit(json.dumps(_for_json(content), indent=1) + "\n")


def _open(source: Path) -> tuple["Study", "StoredResults | None"]:
    from mcstudy.engine.store.stored import StoredResults
    from mcstudy.study.loading import load_study, restore

    if source.suffix.lower() == ".toml" or source.is_file():
        return load_study(source), None
    stored = StoredResults(source)
    try:
        return restore(stored.snapshot, stored.study_text), stored
    except InputError as error:
        raise InputError(
            f"the study of {source} cannot be loaded again: {error}\n"
            "If its files have moved, replay the study file instead. If a script or notebook "
            "declared its plug-ins, put them in a file, and name that in the study's plugins"
        ) from None


def _data_text(replay: "Replay", data: Any) -> str:
    from mcstudy.output.content import one_line
    from mcstudy.output.labels import describe_cell
    from mcstudy.output.table import Table
    from mcstudy.plugins.sample import Sample
    from mcstudy.study.replaying import Counts

    title = f"Replicate {replay.replicate:,} of cell {replay.cell.number:,}"
    factors = describe_cell(replay.cell, replay.cell.factors)
    if isinstance(data, Sample):
        times, counts = data.times, {"failures": data.failures, "withdrawn": data.withdrawn}
        notes = [
            f"In all, {data.failures.sum():,.0f} failed and {data.withdrawn.sum():,.0f} withdrawn."
        ]
        if data.skipped:
            notes.append(f"Another {data.skipped:,.0f} failed unseen before the first time.")
    elif isinstance(data, Counts):
        times, notes = data["times"], []
        counts = {name.replace("_", " "): own for name, own in data.items() if name != "times"}
    else:
        return f"{title}\n{one_line(', '.join(factors))}\n\n{pprint.pformat(data, width=100)}\n\n"
    rows = [
        (
            f"{time:.7g}",
            *(own[at] if own.dtype.kind == "U" else f"{own[at]:.7g}" for own in counts.values()),
        )
        for at, time in enumerate(times[:_TIMES_SHOWN])
    ]
    if hidden := len(times) - len(rows):
        notes.append(f"{hidden:,} more times are not shown: --format json has them all.")
    table = Table(["time", *counts], rows, 0, title, factors, notes)
    return table.render() + "\n"


def _fits_text(fits: list["Fit"], compared: bool) -> str:
    from mcstudy.output.content import one_line
    from mcstudy.output.table import Table
    from mcstudy.records import COLUMNS

    found = [(fit, name, values) for fit in fits for name, values in fit.values.items()]
    columns = [c for c in dict.fromkeys(["truth", *COLUMNS]) if any(c in v for *_, v in found)]
    rows = [
        (
            fit.method,
            name,
            fit.status,
            *(f"{values[c]:.7g}" if c in values else "-" for c in columns),
        )
        for fit, name, values in found
    ]
    lines = [f"{fit.method}: {fit.message}" for fit in fits if fit.message]
    for verdict, sentence in _VERDICTS.items() if compared else ():
        labels = [fit.method for fit in fits if fit.stored == verdict]
        if labels:
            which = f": {', '.join(labels)}" if len(labels) < len(fits) else ""
            lines.append(f"{sentence}{which}.")
    table = Table(["method", "estimand", "status", *columns], rows, stubs=2).render()
    return table + "".join(f"{one_line(line)}\n" for line in lines)


def _for_json(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "columns") and hasattr(value, "to_dict"):  # a DataFrame
        value = value.to_dict("list")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else json.dumps(value)
    return value if value is None or isinstance(value, str | int | float) else repr(value)
