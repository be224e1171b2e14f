"""An end of the support that depends on the parameters, as a bound on one of them.

The data must lie in the support. If the end E(b, others) can be solved for a parameter b, that is
b > b* or b < b*, where E(b*, others) is the nearest observation. Then b = b* ± unit e^u for any u
(or a logit, where b's range is finite), and the end meets the data as u falls. For the generalised
Pareto's end -sigma / xi this is xi > -sigma / max(x), the constraint of Grimshaw (1993),
Technometrics 35, 185-191. It covers xi > 0 too, where there is no end.

An end that no parameter can be solved for is left to the objective, which is -inf beyond it.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.families.domains import REAL, Domain
from mcstudy.families.family import Family
from mcstudy.likelihood.coordinates.base import FIRST, LAST, SPREAD, End
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, solve, substitute
from mcstudy.symbolic.expr import INF, ONE, Expr, const

_PROBES = 400  # points at which a bound must agree with the support; a wrong one fails at many


class Constraint(NamedTuple):
    end: End
    value: Expr  # the parameter, in its variable and the other parameters
    variable: Expr  # the inverse of that
    finite_far_end: bool  # of the parameter's range, away from the data


def constraints(
    family: Family, domains: dict[str, Domain], variables: dict[str, Expr]
) -> dict[str, Constraint]:
    """By the free parameter that each bounds. The second is written in the first's variable."""
    found: dict[str, Constraint] = {}
    ends = [(True, family.law.lower), (False, family.law.upper)]
    for lower, end in sorted(ends, key=lambda pair: len(pair[1].symbols)):
        if end.op != "symbol":
            end = substitute(end, {family.symbols[name]: one.value for name, one in found.items()})
        # The parameter that decides whether there is an end can take any sign, so try it first.
        names = sorted(end.symbols & domains.keys() - found.keys(), key=list(domains).index)
        for name in sorted(names, key=lambda name: domains[name] != REAL):
            if bound := _solved(family, end, lower, name, [*variables.values()]):
                found[name] = _constraint(
                    bound, family.symbols[name], domains[name], variables[name]
                )
                break
    return found


def clearance(end: Expr, lower: bool) -> Expr:
    """How far an end is outside the data."""
    return FIRST - end if lower else end - LAST


def _formula(end: Expr) -> Expr:
    """Of an end that is infinite for some parameters, the finite branch."""
    while end.op == "where" and len(finite := [e for e in end.args[2:] if e.symbols]) == 1:
        end = finite[0]
    return end


def _solved(family: Family, end: Expr, lower: bool, name: str, variables: list[Expr]) -> End | None:
    """The bound on this parameter, if that says just where the support holds the data."""
    value, data = family.symbols[name], FIRST if lower else LAST
    if end == value:
        return End(lower, data, -1 if lower else 1, True)
    if (meets := solve(_formula(end), data, value)) is None:
        return None
    spread = np.random.default_rng(0).uniform(-2, 2, (len(family.parameters) + 2, _PROBES))
    first = np.exp(spread[-2]) + max(family.law.x.low, -1.0)
    last = first + np.exp(spread[-1])
    params = [[d.at(u) for u in spread[j]] for j, d in enumerate(family.parameters.values())]
    inputs = [*family.symbols.values(), FIRST, LAST, SPREAD, *variables]
    points = np.array([*params, first, last, last - first, *spread[::-1][: len(variables)]])
    # An upper end below the lower one is no end.
    absent = const(-INF if lower else INF)
    if not lower and not family.law.lower.symbols:
        end = fn.where_below(family.law.lower, end, end, absent)
    gap, excess = Map([clearance(end, lower), value - meets], [], inputs).elementwise(points)
    tested = ~np.isnan(gap)
    for side in (1, -1):
        if tested.any() and ((side * excess > 0) == (gap > 0))[tested].all():
            return End(lower, meets, side, bool(np.isfinite(gap[tested]).all()))
    return None


def _constraint(end: End, value: Expr, domain: Domain, u: Expr) -> Constraint:
    data, side, edge = FIRST if end.lower else LAST, end.side, end.meets
    near, far = (domain.low, domain.high)[::side]
    if math.isfinite(near):
        edge = fn.where_below(side * edge, side * near, near, edge)
    if math.isfinite(far):
        room = fn.hold(edge - far)
        if end.meets != data:  # the other parameters may leave this one no room
            room = fn.where_below(side * room, 0, room, math.nan)
        natural, variable = far + room * fn.sigmoid(-u), fn.log((value - edge) / (far - value))
    else:
        is_shape = domain == REAL and not end.always
        unit = ONE if is_shape else SPREAD * fn.absolute(Derivative(data)(end.meets))
        natural, variable = edge + side * unit * fn.exp(u), fn.log(side * (value - edge) / unit)
    return Constraint(end._replace(meets=edge), natural, variable, math.isfinite(far))
