"""mcstudy plan"""

import json
import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from mcstudy.cli import showing
from mcstudy.data.inputs import plan_outputs


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")],
    criterion: Annotated[
        str,
        typer.Option(
            metavar="C",
            help="What to make least: determinant, trace, var(ESTIMAND), or a formula in those, "
            "duration, failures and n.",
        ),
    ] = "",
    require: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COMPARISON",
            help='As in "width(shape) <= 0.5" or "power(shape, 1) >= 0.9". May be repeated.',
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Rank listed samples within these factors, as in n."),
    ] = None,
    runners_up: Annotated[int, typer.Option(metavar="N", help="How many to show.")] = 4,
    off: Annotated[
        float,
        typer.Option(metavar="SHARE", help="How far each guessed parameter is moved; 0 for not."),
    ] = 0.2,
    confirm: Annotated[
        bool, typer.Option("--confirm", help="Also simulate the plans at their real size.")
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the criterion, if one number is open."),
    ] = None,
    format: Annotated[
        str, typer.Option(metavar="NAME", help="text, json, markdown, csv, latex, html or xlsx.")
    ] = "",
    out: showing.Out = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Workers; by default all cores.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """Find the best life test, or rank those that a study lists."""
    from mcstudy.api.planning import plan
    from mcstudy.output.formats import BY_ENDING

    format = showing.choose_format(format, out, BY_ENDING | {".json": "json"})
    plan_outputs(out=out, plot=plot)
    factors = [name.strip() for names in by or () for name in names.split(",")]
    with redirect_stdout(sys.stderr):  # a plug-in's prints are not results
        plans = plan(
            study, criterion, require=require or (), by=factors, runners_up=runners_up, off=off,
            confirm=confirm, jobs=jobs, quiet=quiet,
        )  # fmt: skip
    if format == "json":
        showing.emit("[\n" + ",\n".join(json.dumps(_plain(one)) for one in plans) + "\n]\n", out)
    else:
        showing.emit_tables(plans.tables(), format, out)
    if plot:
        plans.plot(plot)
        showing.say_written(plot)
    if unmet := [one for one in plans if one["rank"] == 1 and not one.get("met", True)]:
        if format != "text" or out:
            for one in unmet:
                print(f"cell {one['cell']}: {one['notes'][0]}", file=sys.stderr)
        raise typer.Exit(1)


def _plain(value: Any) -> Any:
    """JSON has no infinity, and null means no value."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
