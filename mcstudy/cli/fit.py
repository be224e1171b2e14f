"""mcstudy fit"""

import inspect
import os
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from mcstudy.cli import showing
from mcstudy.errors import InputError


def _option(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning, show_default=False)


def command(
    data: Annotated[
        str,
        typer.Argument(
            help="CSV, xlsx, Parquet, Stata, SPSS, rds; a list, as '33.7+, 3.9'; - for a pipe."
        ),
    ],
    family: Annotated[
        list[str] | None,
        _option("NAME", "May be repeated, or all. By default five usual ones, or those defined."),
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="See `mcstudy list`.")] = "mle",
    interval: Annotated[str | None, _option("KIND", "As in profile or bootstrap.")] = None,
    prior: Annotated[list[str] | None, _option("NAME=PRIOR", "As in 'shape=gamma(2, 1)'.")] = None,
    option: Annotated[
        list[str] | None,
        _option("KEY=VALUE", "Any key of the method, as in kind=t-optimal or null.shape=1."),
    ] = None,
    known: Annotated[list[str] | None, _option("NAME=VALUE", "Hold a parameter fixed.")] = None,
    estimand: Annotated[
        list[str] | None, _option("[NAME=]FORMULA", "Estimate this too, as in 'sf(10)'.")
    ] = None,
    define: Annotated[Path | None, _option("FILE", "TOML with [family.NAME] tables.")] = None,
    plugin: Annotated[
        list[Path] | None, _option("FILE", "Python that declares the method.")
    ] = None,
    level: Annotated[float, typer.Option(help="Of the intervals.")] = 0.95,
    p_values: Annotated[
        int, _option("RESAMPLES", "Bootstrap p-values for the tests of fit, from, say, 1000.")
    ] = 0,
    seed: Annotated[int, typer.Option(help="For resamples and posterior draws.")] = 0,
    format: Annotated[
        str,
        _option("FORMAT", "text, markdown, latex, html or xlsx; csv or json, with every digit."),
    ] = "",
    out: showing.Out = None,
    plot: Annotated[Path | None, _option("FILE", "Draw the fits, as PDF, SVG or PNG.")] = None,
    plot_kind: Annotated[
        str,
        _option(
            "KIND",
            "Only survival, cdf, ttt, density, hazard, probability (or pp), qq, region or band; "
            "with covariates or causes, life, residuals or incidence.",
        ),
    ] = "",
    study: Annotated[
        Path | None, _option("FILE", "Write a study of the best fit, at the data's own design.")
    ] = None,
    time: Annotated[str | None, _option("COLUMN", "The times.")] = None,
    event: Annotated[str | None, _option("COLUMN", "Failed or censored; or none.")] = None,
    failure: Annotated[
        list[str] | None, _option("VALUE", "A status that means a failure; may be repeated.")
    ] = None,
    left: Annotated[
        list[str] | None, _option("VALUE", "A status that means failed by then; may be repeated.")
    ] = None,
    removed: Annotated[str | None, _option("COLUMN", "Units withdrawn at each time.")] = None,
    count: Annotated[str | None, _option("COLUMN", "Units that each row stands for.")] = None,
    entry: Annotated[str | None, _option("COLUMN", "The age when observation began.")] = None,
    lower: Annotated[str | None, _option("COLUMN", "Last seen working; blank is open.")] = None,
    upper: Annotated[str | None, _option("COLUMN", "First seen failed; blank is open.")] = None,
    start: Annotated[str | None, _option("COLUMN", "The date when each life began.")] = None,
    end: Annotated[str | None, _option("COLUMN", "The date when it failed or left.")] = None,
    unit: Annotated[str | None, _option("UNIT", "For dates: hours, days (default), ...")] = None,
    as_of: Annotated[str | None, _option("DATE", "Censor the units still running then.")] = None,
    date_format: Annotated[str | None, _option("FORM", "If in doubt, as in %d/%m/%Y.")] = None,
    censored_times: Annotated[
        str | None, _option("COLUMN", "Censored times, listed beside the failures.")
    ] = None,
    by: Annotated[
        list[str] | None, _option("COLUMN", "A separate fit for each value; may be repeated.")
    ] = None,
    group: Annotated[
        str | None, _option("COLUMN", "One model, with parameters for each value.")
    ] = None,
    cause: Annotated[
        str | None, _option("COLUMN", "Competing risks: each failure's cause.")
    ] = None,
    masked: Annotated[
        list[str] | None, _option("VALUE", "A cause that means unknown; may be repeated.")
    ] = None,
    shared: Annotated[
        list[str] | None, _option("NAME", "One for all groups or causes; may be repeated.")
    ] = None,
    formula: Annotated[
        list[str] | None,
        _option("NAME=FORMULA", "As in 'scale=exp(a + b*log(kV))'; may be repeated."),
    ] = None,
    steps: Annotated[
        Path | None, _option("FILE", "Step stress: the columns start and the covariates.")
    ] = None,
    ignore: Annotated[
        list[str] | None, _option("COLUMN", "Leave it out; may be repeated, or all.")
    ] = None,
    totals: Annotated[str | None, _option("drop|keep", "Rows that look like totals.")] = None,
    sheet: Annotated[str | None, _option("NAME", "The sheet of an xlsx file.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Of a text file, as in cp1252.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark, if it is in doubt.")] = None,
) -> None:
    """Fit families to real lifetimes, and compare them."""
    from mcstudy.api.fitting import fit
    from mcstudy.output import formats, sheets
    from mcstudy.output.content import one_line

    format = showing.choose_format(format, out, formats.BY_ENDING | {".json": "json"})
    inputs = {"the data": Path(data), "--define": define, "--steps": steps}
    _check_files(inputs, out=out, plot=plot, study=study)
    if study and by:
        raise InputError("--study describes one sample: drop --by, or fit one part of the data")
    if study and (group or cause or formula):
        raise InputError(
            "--study describes one population: for groups, causes or covariates, put the "
            "estimates in a template of `mcstudy new`"
        )
    if plot_kind and not plot:
        raise InputError("--plot-kind needs a file to draw in: add --plot fits.pdf")
    settings = [*(option or ()), *([f"interval={interval}"] if interval else ())]
    settings += [f"prior.{text}" if _is_named(text) else f"prior={text}" for text in prior or ()]
    options = _nested(_pairs("--option", settings))
    for key in options.keys() & inspect.signature(fit).parameters.keys():
        raise InputError(f"--option {key} is no key of the method: see `mcstudy fit --help`")
    fits = fit(
        data,
        family,
        method,
        known=_pairs("--known", known or []),
        estimands=[_pairs("--estimand", [e]) if _is_named(e) else e for e in estimand or ()],
        define=define,
        plugins=plugin or (),
        level=level,
        p_values=p_values,
        seed=seed,
        time=time,
        event=event,
        failure=failure,
        removed=removed,
        count=count,
        left=left,
        entry=entry,
        lower=lower,
        upper=upper,
        start=start,
        end=end,
        unit=unit,
        as_of=as_of,
        date_format=date_format,
        censored_times=censored_times,
        by=by,
        group=group,
        cause=cause,
        masked=masked,
        shared=shared,
        formula=formula,
        steps=steps,
        ignore=ignore,
        totals=totals,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        **options,
    )
    if out or format in ("json", "csv"):
        print(one_line(fits.reading), file=sys.stderr)
    if format in ("json", "csv"):
        showing.emit(fits.json() if format == "json" else sheets.frame_csv(fits.frame()), out)
    else:
        showing.emit_tables(fits._tables(), format, out)
    if plot:
        fits.plot(plot_kind or "all", plot)
        showing.say_written(plot)
    if study:
        showing.say_written(fits.write_study(study))


def _is_named(text: str) -> bool:
    """As NAME=VALUE is, and "gamma(mean=2, variance=1)" is not."""
    name, equals, _ = text.partition("=")
    return bool(equals) and name.count("(") <= name.count(")")


def _check_files(inputs: dict[str, Path | None], **outputs: Path | None) -> None:
    taken = {what: os.path.realpath(path) for what, path in inputs.items() if path}
    for flag, path in outputs.items():
        if path:
            for what, other in taken.items():
                both = os.path.exists(path) and os.path.exists(other)
                if os.path.realpath(path) == other or (both and os.path.samefile(path, other)):
                    raise InputError(f"--{flag} {path} is {what} too: choose another name")
            taken[f"the file of --{flag}"] = os.path.realpath(path)


def _pairs(flag: str, texts: list[str]) -> dict[str, Any]:
    """A value is read as in a study file, where text needs no quotes."""
    pairs = {}
    for text in texts:
        key, _, value = map(str.strip, text.partition("="))
        if not (key and value):
            raise InputError(f"{flag} {text}: write NAME=VALUE")
        if key in pairs:
            raise InputError(f"{key} is given twice: remove one")
        try:
            pairs[key] = tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            pairs[key] = value
    return pairs


def _nested(pairs: dict[str, Any]) -> dict[str, Any]:
    options = {key: value for key, value in pairs.items() if "." not in key}
    for key, value in pairs.items():
        outer, _, inner = key.partition(".")
        if inner:
            if not isinstance(options.setdefault(outer, {}), dict):
                raise InputError(f"{outer} is given both whole and by name: keep one")
            options[outer][inner] = value
    return options
