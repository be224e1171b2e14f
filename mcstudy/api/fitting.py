"""mcstudy.fit"""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mcstudy.realdata.fitting.comparison import fit_families
from mcstudy.realdata.fitting.fits import Fits
from mcstudy.realdata.fitting.method import choose_method
from mcstudy.realdata.fitting.request import read_request
from mcstudy.realdata.reading.lifetimes import read_lifetimes


def fit(
    data: Any,
    family: str | Sequence[str] | None = None,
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
    number of bootstrap resamples for the tests of fit (True: 1,000). `time`, `event`, `removed`
    and `count` name columns, and `failure` is the status value that means a failure.
    """
    numbers = {"level": level, "seed": seed, "p_values": p_values}
    chosen = choose_method(method, options, plugins)
    request = read_request(family, chosen, define, known, estimands, numbers)
    lifetimes = read_lifetimes(
        data,
        time=time,
        event=event,
        failure=failure,
        removed=removed,
        count=count,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    return Fits(request, lifetimes, fit_families(request, lifetimes))
