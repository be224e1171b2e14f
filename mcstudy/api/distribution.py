"""mcstudy.distribution"""

import os
from collections.abc import Mapping
from typing import Any

from mcstudy.errors import InputError, located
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
