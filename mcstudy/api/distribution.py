"""mcstudy.distribution and mcstudy.kl_divergence"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstudy.errors import InputError, located
from mcstudy.families.divergence import divergence
from mcstudy.families.validity import check_distribution, parameter_values
from mcstudy.formulas.keys import finite_number, spelt
from mcstudy.realdata.fitting.distribution import Distribution
from mcstudy.realdata.fitting.request import read_definitions
from mcstudy.study.reading import plain


def distribution(
    family: str,
    parameters: Mapping[str, float] | None = None,
    /,
    *,
    define: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    **values: float,
) -> Distribution:
    """A family at given parameters, as in distribution("weibull", shape=2, scale=1).

    A parameter named lambda goes in the dict `parameters`. `define` is as in `fit`.
    """
    found = read_definitions(define)[1].family(family)
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"give the parameters by name: {', '.join(found.parameters)}")
    numbers = {}
    with located(found.name):
        given = spelt(plain({**(parameters or {}), **values}), found.parameters)
        for name, value in given.items():
            with located(f".{name}"):
                numbers[name] = finite_number(value, {})
        numbers = parameter_values(found, numbers, complete=False)
    check_distribution(found, parameter_values(found, numbers))
    return Distribution(found, numbers)


def kl_divergence(first: Distribution, second: Distribution, /) -> float:
    """The Kullback-Leibler divergence of `first` from `second`: the integral of f log(f / g).

    In nats. It is inf where the integral diverges, as when `first` goes beyond the support of
    `second`, and NaN where the quadrature finds no value that it can trust.
    """
    for one in (first, second):
        if not isinstance(one, Distribution):
            raise InputError(
                f"kl_divergence takes two distributions, not a {type(one).__name__}: give "
                "mcstudy.distribution(...), or the .distribution of a fit that has estimates"
            )
    with np.errstate(all="ignore"):
        return divergence(first._family, first.parameters, second._family, second.parameters)
