"""mcstudy fit"""

import inspect
import sys
from pathlib import Path
from typing import Annotated

import typer

from mcstudy.cli import showing
from mcstudy.cli.arguments import described, nest, read_pairs
from mcstudy.data.inputs import plan_outputs
from mcstudy.errors import InputError


def command(
    data: Annotated[
        str,
        typer.Argument(
            help="CSV, xlsx, Parquet, Stata, SPSS, rds; a list, as '33.7+, 3.9'; - for a pipe."
        ),
    ],
    family: Annotated[
        list[str] | None,
        described("NAME", "May be repeated, or all. By default five usual ones, or those defined."),
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="See `mcstudy list`.")] = "mle",
    interval: Annotated[str | None, described("KIND", "As in profile or bootstrap.")] = None,
    prior: Annotated[
        list[str] | None, described("NAME=PRIOR", "As in 'shape=gamma(2, 1)'.")
    ] = None,
    option: Annotated[
        list[str] | None,
        described("KEY=VALUE", "Any key of the method, as in kind=t-optimal or null.shape=1."),
    ] = None,
    known: Annotated[list[str] | None, described("NAME=VALUE", "Hold a parameter fixed.")] = None,
    estimand: Annotated[
        list[str] | None, described("[NAME=]FORMULA", "Estimate this too, as in 'sf(10)'.")
    ] = None,
    define: Annotated[Path | None, described("FILE", "TOML with [family.NAME] tables.")] = None,
    plugin: Annotated[
        list[Path] | None, described("FILE", "Python that declares the method.")
    ] = None,
    level: Annotated[float, typer.Option(help="Of the intervals.")] = 0.95,
    p_values: Annotated[
        int, described("RESAMPLES", "Bootstrap p-values for the tests of fit, from, say, 1000.")
    ] = 0,
    seed: Annotated[int, typer.Option(help="For resamples and posterior draws.")] = 0,
    format: Annotated[
        str,
        described("FORMAT", "text, markdown, latex, html or xlsx; csv or json, with every digit."),
    ] = "",
    out: showing.Out = None,
    plot: Annotated[Path | None, described("FILE", "Draw the fits, as PDF, SVG or PNG.")] = None,
    plot_kind: Annotated[
        str,
        described(
            "KIND",
            "Only survival, cdf, ttt, density, hazard, probability (or pp), qq, region or band; "
            "with covariates or causes, life, residuals or incidence; "
            "or profile, contour, posterior or trace.",
        ),
    ] = "",
    study: Annotated[
        Path | None, described("FILE", "Write a study of the best fit, at the data's own design.")
    ] = None,
    time: Annotated[str | None, described("COLUMN", "The times.")] = None,
    event: Annotated[str | None, described("COLUMN", "Failed or censored; or none.")] = None,
    failure: Annotated[
        list[str] | None, described("VALUE", "A status that means a failure; may be repeated.")
    ] = None,
    left: Annotated[
        list[str] | None, described("VALUE", "A status that means failed by then; may be repeated.")
    ] = None,
    removed: Annotated[str | None, described("COLUMN", "Units withdrawn at each time.")] = None,
    count: Annotated[str | None, described("COLUMN", "Units that each row stands for.")] = None,
    entry: Annotated[str | None, described("COLUMN", "The age when observation began.")] = None,
    lower: Annotated[str | None, described("COLUMN", "Last seen working; blank is open.")] = None,
    upper: Annotated[str | None, described("COLUMN", "First seen failed; blank is open.")] = None,
    start: Annotated[str | None, described("COLUMN", "The date when each life began.")] = None,
    end: Annotated[str | None, described("COLUMN", "The date when it failed or left.")] = None,
    unit: Annotated[str | None, described("UNIT", "For dates: hours, days (default), ...")] = None,
    as_of: Annotated[str | None, described("DATE", "Censor the units still running then.")] = None,
    date_format: Annotated[str | None, described("FORM", "If in doubt, as in %d/%m/%Y.")] = None,
    censored_times: Annotated[
        str | None, described("COLUMN", "Censored times, listed beside the failures.")
    ] = None,
    by: Annotated[
        list[str] | None, described("COLUMN", "A separate fit for each value; may be repeated.")
    ] = None,
    group: Annotated[
        str | None, described("COLUMN", "One model, with parameters for each value.")
    ] = None,
    cause: Annotated[
        str | None, described("COLUMN", "Competing risks: each failure's cause.")
    ] = None,
    masked: Annotated[
        list[str] | None, described("VALUE", "A cause that means unknown; may be repeated.")
    ] = None,
    shared: Annotated[
        list[str] | None, described("NAME", "One for all groups or causes; may be repeated.")
    ] = None,
    formula: Annotated[
        list[str] | None,
        described("NAME=FORMULA", "As in 'scale=exp(a + b*log(kV))'; may be repeated."),
    ] = None,
    steps: Annotated[
        Path | None, described("FILE", "Step stress: the columns start and the covariates.")
    ] = None,
    ignore: Annotated[
        list[str] | None, described("COLUMN", "Leave it out; may be repeated, or all.")
    ] = None,
    totals: Annotated[str | None, described("drop|keep", "Rows that look like totals.")] = None,
    sheet: Annotated[str | None, described("NAME", "The sheet of an xlsx file.")] = None,
    encoding: Annotated[str | None, described("NAME", "Of a text file, as in cp1252.")] = None,
    decimal: Annotated[str | None, described(".|,", "The decimal mark, if it is in doubt.")] = None,
) -> None:
    """Fit families to real lifetimes, and compare them."""
    from mcstudy.api.fitting import fit
    from mcstudy.output import formats, sheets
    from mcstudy.output.content import one_line

    format = showing.choose_format(format, out, formats.BY_ENDING | {".json": "json"})
    plan_outputs(out=out, plot=plot, study=study)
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
    options = nest(read_pairs("--option", settings))
    for key in options.keys() & inspect.signature(fit).parameters.keys():
        raise InputError(f"--option {key} is no key of the method: see `mcstudy fit --help`")
    fits = fit(
        data,
        family,
        method,
        known=read_pairs("--known", known or []),
        estimands=[read_pairs("--estimand", [e]) if _is_named(e) else e for e in estimand or ()],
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
