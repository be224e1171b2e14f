"""mcstudy.fit"""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mcstudy.families.structure import on_whole_line
from mcstudy.realdata.fitting.comparison import fit_families
from mcstudy.realdata.fitting.fits import Fits
from mcstudy.realdata.fitting.method import choose_method
from mcstudy.realdata.fitting.request import read_request
from mcstudy.realdata.fitting.structured.request import read_structure
from mcstudy.realdata.reading.lifetimes import read_lifetimes
from mcstudy.realdata.reading.request import several


def fit(
    data: Any,
    family: str | Sequence[str] | Mapping[str, str] | None = None,
    method: str | Callable[..., Any] = "mle",
    *,
    known: Mapping[str, float | str] | None = None,
    estimands: str | Sequence[str | Mapping[str, str]] | Mapping[str, str] | None = None,
    define: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    plugins: Sequence[str | os.PathLike[str]] = (),
    level: float = 0.95,
    p_values: int | bool = 0,
    seed: int = 0,
    time: str | None = None,
    event: str | None = None,
    failure: object = None,
    removed: str | None = None,
    count: str | None = None,
    left: object = None,
    entry: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    start: str | None = None,
    end: str | None = None,
    unit: str | None = None,
    as_of: object = None,
    date_format: str | None = None,
    censored_times: str | None = None,
    by: str | Sequence[str] | None = None,
    group: str | None = None,
    cause: str | None = None,
    masked: object = None,
    shared: str | Sequence[str] | None = None,
    formula: str | Sequence[str] | Mapping[str, str] | None = None,
    steps: Any = None,
    ignore: str | Sequence[str] | None = None,
    totals: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **options: Any,
) -> Fits:
    """Fit one or many families to lifetimes: a file, a DataFrame, a sequence or "33.7+, 3.9".

    `method` may be a function under @mcstudy.method, or the name of one in the files `plugins`.
    `options` are the method's, as in a study file: interval="profile", prior={...}, kind=....
    `known` holds parameters at given values, `estimands` adds formulas such as "sf(10)", and
    `define` is a TOML file with [family.NAME] tables, or a dict of them by name. `p_values` is the
    number of bootstrap resamples for the tests of fit (True: 1,000).

    `time`, `event`, `removed`, `count`, `entry`, `lower`, `upper`, `start`, `end` and
    `censored_times` name columns. `failure` and `left` are the status values (one or a list) of
    failures and of left-censored units. `unit`, `as_of` and `date_format` go with dates. `by` fits
    each value of a column apart. `ignore` names columns to leave out, and `totals` ("drop" or
    "keep") settles a row that looks like a total. `reading`, of the result, says what was read.

    `group` and `cause` name columns whose values each get their own parameters, VALUE_NAME, but for
    those `shared`; `family` may then be a dict by value. `masked` is the value of an unknown cause.
    `formula` makes parameters follow columns, as in "scale=exp(a + b*log(kV))". `steps` is a stress
    profile (a file, a DataFrame or a dict) with the columns start and the covariates.
    """
    numbers = {"level": level, "seed": seed, "p_values": p_values}
    chosen = choose_method(method, options, plugins)
    structure = read_structure(
        group, shared, cause, formula, steps, encoding=encoding, decimal=decimal
    )
    request = read_request(family, chosen, define, known, estimands, numbers, structure)
    lifetimes = read_lifetimes(
        data,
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
        cause=cause,
        masked=masked,
        carried=[*several(by), *(structure.carried if structure else ())],
        mentioned=structure and structure.names,
        ignore=ignore,
        totals=totals,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        signed=all(map(on_whole_line, request.families)),
    )
    parts = lifetimes.split([str(column) for column in several(by)])
    return Fits(request, lifetimes, list(zip(parts, fit_families(request, parts), strict=True)))
