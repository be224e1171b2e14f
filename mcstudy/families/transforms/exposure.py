"""A lifetime under stress: accelerated, or under a stress that changes in steps.

A unit under acceleration a has at time x the age a x. In Nelson's cumulative exposure model, a unit
that reaches a new step goes on from the age at which the new step's law has the cumulative hazard
that it has so far. Two steps with accelerations 1 and b give the tampered random variable.

Nelson (1980), IEEE Transactions on Reliability 29, 103-108.
DeGroot and Goel (1979), Naval Research Logistics Quarterly 26, 223-235.
"""

from collections.abc import Sequence
from functools import cache

from mcstudy.errors import InputError
from mcstudy.families.domains import POSITIVE
from mcstudy.families.family import Family, parameter_symbols
from mcstudy.families.law import HAZARD, Law
from mcstudy.families.structure import location_parameters
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import INF, ONE, ZERO, Expr, const, product, symbol, total

ACCELERATION = "#acceleration"
_TIME = symbol("x", 0)
# The closed inverse evaluates the law once for each step; past this many, a search is quicker.
_MOST_STEPS_INVERTED = 12
Values = dict[Expr, Expr]  # for the symbols of the family's parameters


def at_step(name: str, step: int) -> str:
    return f"{name}#{step}"


def change(step: int) -> str:
    """The name of the time at which a step begins. The first, step 0, begins at 0."""
    return at_step("#change", step)


@cache
def under_stress(family: Family, varying: tuple[str, ...], steps: int) -> Family:
    """Its parameters are the `change` times, and the family's, those `varying` once `at_step`.

    ACCELERATION may be among those that vary.
    """
    if family.law.lower.high < 0:
        raise InputError(
            f"{family.name} takes negative values, so its time cannot be accelerated: "
            "use a family of lifetimes"
        )
    domains = family.parameters | {ACCELERATION: POSITIVE}
    parameters = {name: d for name, d in family.parameters.items() if name not in varying}
    parameters |= {at_step(name, k): domains[name] for name in varying for k in range(steps)}
    parameters |= {change(k): POSITIVE for k in range(1, steps)}
    own = parameter_symbols(parameters)
    values = [
        {s: own.get(at_step(name, k), s) for name, s in family.symbols.items()}
        for k in range(steps)
    ]
    speeds = [own.get(at_step(ACCELERATION, k), ONE) for k in range(steps)]
    if (factors := _time_factors(family, varying, values)) is not None:
        values, speeds = [values[0]] * steps, [a * b for a, b in zip(speeds, factors, strict=True)]
    elif family.law.inverse is None:
        raise InputError(
            f"the stress changes the shape of {family.name}, whose quantile has no formula: "
            "let it act on the scale alone, or give it as the acceleration"
        )
    starts = [ZERO, *(own[change(k)] for k in range(1, steps))]
    identity = ["under stress", family.identity, varying, steps]
    law = _exposed(family.law, values, speeds, starts)
    mean = family.mean / speeds[0] if family.mean and varying == (ACCELERATION,) else None
    return Family(
        family.name,
        parameters,
        law,
        family.description,
        identity,
        mean=mean if steps == 1 else None,
    )


def _time_factors(
    family: Family, varying: Sequence[str], values: list[Values]
) -> list[Expr] | None:
    """How much faster than at step 0 time runs at each step, if that is all that changes."""
    names = tuple(name for name in varying if name != ACCELERATION)
    if not names or len(values) == 1:
        return [ONE] * len(values)
    if len(names) > 1 or not (found := location_parameters(family, names)):
        return None
    location, rate = found[0], const(found[0].rate)
    if location.exponent:
        rate = rate * product([(family.symbols[location.exponent], location.sign)])
    levels = [step[family.symbols[location.name]] for step in values]
    if not location.additive:
        if levels[0].low < 0:
            return None
        levels = [fn.log(level) for level in levels]
    return [fn.exp((levels[0] - level) / rate) for level in levels]


def _by_step(at: Expr, starts: Sequence[Expr], choices: Sequence[Expr]) -> Expr:
    """The choice of the step that holds `at`. A failure at a change belongs to the earlier step."""
    if len(choices) == 1:
        return choices[0]
    half = len(choices) // 2
    earlier, later = (_by_step(at, starts[s], choices[s]) for s in (slice(half), slice(half, None)))
    return fn.where_below(starts[half], at, later, earlier, fn.CUT)


def _exposed(base: Law, values: list[Values], speeds: list[Expr], starts: list[Expr]) -> Law:
    steps, law = len(starts), base.guarded()
    ages, hazards = [ZERO], [ZERO]  # at the start of each step
    for k in range(1, steps):
        age = fn.hold(ages[-1] + fn.hold(starts[k] - starts[k - 1]) * speeds[k - 1])
        hazards.append(substitute(law.cumulative_hazard, values[k - 1] | {law.x: age}))
        if values[k] != values[k - 1]:
            assert law.inverse
            age = substitute(law.inverse, values[k] | {HAZARD: hazards[-1]})
        ages.append(age)
    if values.count(values[0]) == steps:
        # The same age as a flat sum, which stays shallow for any number of steps.
        reached = [*(fn.where_below(start, _TIME, start, _TIME) for start in starts[1:]), _TIME]
        spent = [fn.hold(b - a) for a, b in zip([ZERO, *reached], reached, strict=False)]
        age = total((1.0, time * speed) for time, speed in zip(spent, speeds, strict=True))
    else:
        each = zip(ages, starts, speeds, strict=True)
        age = _by_step(_TIME, starts, [a + fn.hold(_TIME - s) * speed for a, s, speed in each])
    now = {s: _by_step(_TIME, starts, [step[s] for step in values]) for s in values[0]}
    now[law.x] = fn.hold(age)
    inverse = None
    if law.inverse and steps <= _MOST_STEPS_INVERTED:
        times = [
            start + fn.hold(substitute(law.inverse, step) - age) / speed
            for start, step, age, speed in zip(starts, values, ages, speeds, strict=True)
        ]
        inverse = _by_step(HAZARD, hazards, times)
    return Law(
        _TIME,
        substitute(base.lower, values[0]) / speeds[0],
        substitute(base.upper, values[0]) / speeds[0]
        if steps == 1 and base.upper != const(INF)
        else const(INF),
        substitute(law.log_cdf, now),
        substitute(law.log_sf, now),
        substitute(law.log_pdf, now) + _by_step(_TIME, starts, [fn.log(s) for s in speeds]),
        inverse,
        cured=substitute(base.cured, values[-1]),
    )
