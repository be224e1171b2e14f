"""Whether a family is a distribution at given parameters, and if not, where it fails."""

from collections.abc import Mapping

import numpy as np

from mcstudy.errors import InputError, unknown
from mcstudy.families.family import Family
from mcstudy.families.structure import change_points, times_across, typical_params
from mcstudy.symbolic.expr import ZERO
from mcstudy.symbolic.parser import find_name

_HAZARDS = np.geomspace(1e-7, 16, 48)[None]  # from a cdf of 1e-7 to one of 1 - 1e-7
_BETWEEN = np.linspace(0, 1, 16, endpoint=False)
_ACROSS = np.arange(-30, 30, 0.02)  # spans the support, for a formula whose quantiles are lost
_MISSED = 1e-6  # a quantile is right if the cdf there is this near its level
_ROUNDING = 1e-9  # what a cdf may fall by, or pass 0 and 1 by
_DISAGREE = 1e-6  # in proportion: more than rounding gives, and less than any misprint
_NOT_ONE = 1e-8  # of a density's integral: a few times the quadrature's worst error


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
    for prefix, part in family.parts:
        if part.claims or part.parts or not isinstance(part.identity, str):
            check_distribution(part, {name: values[prefix + name] for name in part.parameters})
    if family.shares and sum(values[name] for name in family.shares) >= 1:
        raise InputError(f"{' and '.join(family.shares)} must add up to less than 1")
    params = np.array([list(values.values())])
    with np.errstate(all="ignore"):
        _refuse(family, params, _problem(family, params))
    _check_order(family, values)


def fault(family: Family, values: Mapping[str, float]) -> str:
    """In words, what is wrong with its formula at estimates; nothing if it is a distribution."""
    with np.errstate(all="ignore"):
        problem = _problem(family, family.matrix(values))
    return problem and f"the formula is not a distribution at these estimates: {problem}"


def check_claims(family: Family) -> None:
    """At other values than a study's, as a misprint may vanish where a parameter is 1."""
    with np.errstate(all="ignore"):
        for params in typical_params(family)[:, None] if family.claims else ():
            _refuse(family, params, _wrong_total(family, params) or _disagreement(family, params))
            if family.law.inverse is not None:
                _refuse(
                    family, params, _wrong_quantile(family, params, *_quantiles(family, params))
                )


def _refuse(family: Family, params: np.ndarray, problem: str) -> None:
    if problem:
        at = ", ".join(f"{n} = {v:g}" for n, v in zip(family.parameters, params[0], strict=True))
        raise InputError(
            f"{family.name} is not a distribution at {at}: {problem}. "
            "Check the formula, its support, any quantile formula, and these values"
        )


def _check_order(family: Family, values: Mapping[str, float]) -> None:
    if not family.in_order:
        return
    found = family.program(*family.in_order.values())(family.matrix(values), np.ones((1, 1, 1)))
    moved = [
        f"{name} = {value:g}"
        for name, value in zip(family.in_order, found[:, 0, 0], strict=True)
        if not np.isclose(value, values[name], rtol=1e-12, atol=0)
    ]
    if moved:
        raise InputError(
            "components of one family are named in ascending order of their medians, "
            f"so that estimates cannot trade labels: write {', '.join(moved)}"
        )


def _claim(family: Family, kind: str, params: np.ndarray, x: np.ndarray) -> np.ndarray:
    return family.program(family.claims[kind])(params, x[None, None])[0, 0]


def _quantiles(family: Family, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the cumulative hazards that they should have."""
    hazards = family.among_failures(params, _HAZARDS)
    return family.time_at(params, hazards)[0], hazards[0]


def _wrong_total(family: Family, params: np.ndarray) -> str:
    if family.claims.get("total", ZERO) == ZERO:
        return ""
    total = np.exp(_claim(family, "total", params, np.ones(1))[0])
    if not _NOT_ONE < abs(total - 1) < np.inf:
        return ""
    return _negative(family, params) or (
        f"its pdf integrates to {total:.9g}, not to 1 "
        "(if only a constant factor is missing, add normalise = true)"
    )


def _disagreement(family: Family, params: np.ndarray) -> str:
    """Between the law, and a pdf or hazard that is given as well."""
    x = _quantiles(family, params)[0]
    _, log_sf, log_pdf = family.curves(params, x[None])[:, 0]
    for kind, derived in (("pdf", log_pdf), ("hazard", log_pdf - log_sf)):
        if kind in family.claims and kind != family.kind:
            stated = _claim(family, kind, params, x)
            wrong = np.flatnonzero(~(np.abs(stated - derived) < _DISAGREE) & np.isfinite(derived))
            if len(wrong):
                k = wrong[np.argmin(np.abs(log_sf[wrong] + np.log(2)))]
                value = (
                    "negative or undefined" if np.isnan(stated[k]) else f"{np.exp(stated[k]):.7g}"
                )
                return (
                    f"its {kind} and its {family.kind} disagree: at x = {x[k]:.4g} the {kind} is "
                    f"{value}, but the {family.kind} implies {np.exp(derived[k]):.7g}"
                )
    return ""


def _wrong_quantile(family: Family, params: np.ndarray, x: np.ndarray, hazards: np.ndarray) -> str:
    levels, cdf = -np.expm1(-hazards), _cdf(family, params, x)[0]
    if not (wrong := np.flatnonzero(np.abs(cdf - levels) > _MISSED)).size:
        return ""
    k = wrong[np.argmin(np.abs(levels[wrong] - 0.5))]
    return f"its quantile at p = {levels[k]:.4g} is {x[k]:.4g}, where the cdf is {cdf[k]:.4g}"


def _cdf(family: Family, params: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cdf, even where it is outside 0 to 1, and the log density."""
    log_cdf, log_sf, log_pdf = family.curves(params, x[None])[:, 0]
    return np.where(np.isnan(log_sf), np.exp(log_cdf), -np.expm1(log_sf)), log_pdf


def _problem(family: Family, params: np.ndarray) -> str:
    lower, upper = family.support(params)[:, 0]
    if not lower < upper:
        return "its support is empty"
    if problem := _wrong_total(family, params):
        return problem
    x, hazards = _quantiles(family, params)
    if family.kind == "quantile" and (falls := np.flatnonzero(np.diff(x) < 0)).size:
        return f"its quantile falls near p = {-np.expm1(-hazards[falls[0]]):.4g}"
    found = family.cumulative_hazard(params, x[None])[0]
    missed = ~(np.abs(np.exp(-found) - np.exp(-hazards)) < _MISSED) | ~np.isfinite(x)
    if missed.any():
        return _reason(family, params, x[missed], hazards[missed])
    # Look between the quantiles, and past both ends.
    inside = (x[:-1, None] + np.diff(x)[:, None] * _BETWEEN).ravel()
    grid = np.r_[x[0] - (x[-1] - x[0]), (x[0] + lower) / 2, inside, x[-1] + (x[-1] - x[0]) / 2]
    grid = np.sort(grid[(grid > lower) & (grid < upper)])
    cdf, log_pdf = _cdf(family, params, grid)
    wrong = ~((cdf > -_ROUNDING) & (cdf < 1 + _ROUNDING))
    if wrong.any():
        return (
            _negative(family, params)
            or f"the cdf is not between 0 and 1 at x = {grid[wrong][0]:.4g}"
        )
    falls = np.r_[False, np.diff(cdf) < -_ROUNDING] | (
        np.isnan(log_pdf) & (cdf > _ROUNDING) & (cdf < 1 - _ROUNDING)
    )
    if falls.any():
        return _negative(family, params) or f"the cdf falls near x = {grid[falls][0]:.4g}"
    return _jump(family, params) or (_disagreement(family, params) if family.claims else "")


def _negative(family: Family, params: np.ndarray) -> str:
    """Where the pdf or hazard that defines the family has no logarithm."""
    if family.kind not in ("pdf", "hazard") or not family.claims:
        return ""
    x = times_across(family, params, _ACROSS)
    log = _claim(family, family.kind, params, x)
    if not (wrong := np.flatnonzero(np.isnan(log))).size:
        return ""
    run = np.split(wrong, np.flatnonzero(np.diff(wrong) > 1) + 1)[0]
    lower, upper = family.support(params)[:, 0]
    first, last = x[run[0]] if run[0] else lower, x[run[-1]] if run[-1] < len(x) - 1 else upper
    return f"its {family.kind} is negative or undefined from x = {first:.3g} to {last:.3g}"


def _jump(family: Family, params: np.ndarray) -> str:
    """Pieces of a cdf that do not meet."""
    for place in change_points(family, params):
        x = np.linspace(place, place + 1e-4 * max(abs(place), 1e-3), 2)
        for _ in range(6):  # close in on the largest step
            x = np.linspace(x[0], x[-1], 64)
            cdf = _cdf(family, params, x)[0]
            k = int(np.argmax(np.abs(np.diff(cdf))))
            x, before, after = x[k : k + 2], cdf[k], cdf[k + 1]
        if abs(after - before) > _MISSED:
            return f"the cdf jumps from {before:.6g} to {after:.6g} at x = {x[0]:.4g}"
    return ""


def _reason(family: Family, params: np.ndarray, times: np.ndarray, hazards: np.ndarray) -> str:
    """Why the `times` found for these cumulative `hazards` do not have them."""
    if problem := _negative(family, params) or _jump(family, params):
        return problem
    x = times_across(family, params, _ACROSS)
    cdf = _cdf(family, params, x)[0]
    if family.kind == "pdf" and not np.isfinite(cdf).any():
        return "its pdf has no finite integral"
    x, cdf = x[np.isfinite(cdf)], cdf[np.isfinite(cdf)]
    if len(x) and cdf[-1] - cdf[0] < -0.5:
        return "its cdf falls as x grows, as when cdf and sf are swapped"
    drop = np.maximum.accumulate(cdf) - cdf
    if len(x) and drop.max() > _MISSED:
        low = int(np.argmax(drop))
        high = int(np.argmax(cdf[:low]))
        return (
            f"the cdf falls from {cdf[high]:.4g} at x = {x[high]:.4g} "
            f"to {cdf[low]:.4g} at x = {x[low]:.4g}"
        )
    if len(x) and (abs(cdf[0]) > _MISSED or abs(cdf[-1] - 1) > _MISSED):
        return (
            f"the cdf goes from {cdf[0]:.7g} at x = {x[0]:.4g} to {cdf[-1]:.7g} "
            f"at x = {x[-1]:.4g}, and it must rise from 0 to 1"
        )
    return _wrong_quantile(family, params, times, hazards) or (
        f"no time was found at which the cdf is {-np.expm1(-hazards[0]):.7g}, "
        "and it must rise from 0 to 1"
    )
