"""Whether a family is a distribution at given parameters."""

from collections.abc import Mapping

import numpy as np

from mcstudy.errors import InputError, unknown
from mcstudy.families.family import Family
from mcstudy.symbolic.parser import find_name

_HAZARDS = np.geomspace(1e-7, 16, 48)[None]
_BETWEEN = np.linspace(0, 1, 4, endpoint=False)


def parameter_values(
    family: Family, given: Mapping[str, float], complete: bool = True
) -> dict[str, float]:
    """`given`, checked against the domains and put in the family's order."""
    values = {}
    for key, value in given.items():
        name = find_name(key, family.parameters)
        if name is None:
            raise unknown(f"parameter of {family.name}", key, family.parameters)
        domain = family.parameters[name]
        # A series' parameter may be 0, where the compound is its baseline.
        is_baseline = value == 0 and family.law.compound and family.law.compound.theta.data == name
        if not (domain.low < value < domain.high or is_baseline):
            raise InputError(f".{name} is {value:g} but must be {domain}")
        values[name] = float(value)
    if complete and (missing := [name for name in family.parameters if name not in values]):
        raise InputError(f"{family.name} needs a value for {' and '.join(missing)}")
    return {name: values[name] for name in family.parameters if name in values}


def check_distribution(family: Family, values: Mapping[str, float]) -> None:
    with np.errstate(all="ignore"):
        problem = _problem(family, np.array([list(values.values())]))
    if problem:
        at = ", ".join(f"{name} = {value:g}" for name, value in values.items())
        raise InputError(
            f"{family.name} is not a distribution at {at}: {problem}. "
            "Check the formula, its support, any quantile formula, and these values"
        )


def _falls(family: Family, params: np.ndarray, lower: float, upper: float) -> bool:
    x = np.sinh(np.linspace(-30, 30, 601))
    steps = np.diff(np.exp(family.curves(params, x[None, (x > lower) & (x < upper)])[0, 0]))
    return bool(np.nansum(steps) < -0.5)


def _problem(family: Family, params: np.ndarray) -> str:
    lower, upper = family.support(params)[:, 0]
    x = family.time_at(params, _HAZARDS)[0]
    if not lower < upper:
        return "its support is empty"
    hazards = family.cumulative_hazard(params, x[None])[0]
    missed = ~(np.abs(np.exp(-hazards) - np.exp(-_HAZARDS[0])) < 1e-6) | ~np.isfinite(x)
    if missed.any():
        if _falls(family, params, lower, upper):
            return "its cdf falls as x grows, as when cdf and sf are swapped"
        level = -np.expm1(-_HAZARDS[0, missed][0])
        return f"no time was found at which the cdf is {level:.7g}, and it must rise from 0 to 1"
    # Look between the quantiles, and past both ends.
    inside = (x[:-1, None] + np.diff(x)[:, None] * _BETWEEN).ravel()
    grid = np.r_[x[0] - (x[-1] - x[0]), (x[0] + lower) / 2, inside, x[-1] + (x[-1] - x[0]) / 2]
    grid = np.sort(grid[(grid > lower) & (grid < upper)])
    log_cdf, log_sf, log_pdf = family.curves(params, grid[None])[:, 0]
    cdf = np.where(np.isnan(log_sf), np.exp(log_cdf), -np.expm1(log_sf))
    wrong = ~((cdf > -1e-9) & (cdf < 1 + 1e-9))
    if wrong.any():
        return f"the cdf is not between 0 and 1 at x = {grid[wrong][0]:.4g}"
    falls = np.r_[False, np.diff(cdf) < -1e-9] | (
        np.isnan(log_pdf) & (cdf > 1e-9) & (cdf < 1 - 1e-9)
    )
    return f"the cdf falls near x = {grid[falls][0]:.4g}" if falls.any() else ""
