"""A starting point for a model of groups, causes and covariates.

Log times are regressed by least squares on whatever shifts them: a scale's coefficients, or an
acceleration. Under step stress each step's exposure per failure, the exponential model's estimate,
stands in for the times. What is left over is, for each component, nearly a sample of its family,
and gets that family's own start.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from mcstudy.families.domains import POSITIVE
from mcstudy.families.transforms.exposure import ACCELERATION, change
from mcstudy.likelihood.coordinates import CENTRE, FIRST, LAST, SPREAD, Coordinates
from mcstudy.likelihood.coordinates.structured import (
    StructuredCoordinates,
    linearisation,
    own_constant,
)
from mcstudy.likelihood.coordinates.working_points import Coefficients, Slot, conditions
from mcstudy.likelihood.objective import likelihood
from mcstudy.models.specification import Component, at_levels
from mcstudy.models.summaries import evaluator
from mcstudy.numerics.optimise import batched
from mcstudy.sampling.marginal import contiguous, in_order, marginal, pooled
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import LOWER
from mcstudy.symbolic.expr import Expr

_RIDGE = 1e-3  # of one observation: it settles only the shifts that the data say nothing of
_FARTHEST = 6.0  # a family's own search may have run away, where the joint one will not
_WHOLE_STEPS, _NEWTON_STEPS, _HALVINGS = 3, 25, 6  # for a formula that is not linear
_SPACING = 0.05  # between working points' predictors: at equal ones (c / z)^p has no solution
_POOLED: dict[Expr, Any] = {CENTRE: np.mean, SPREAD: np.max, FIRST: np.min, LAST: np.max}

Weights = dict[Hashable, Any]  # by shift: its part in each unit's log time


class _Step(NamedTuple):
    """Of one component in one stratum. Under constant stress there is one."""

    weights: Weights
    begins: np.ndarray | float
    ends: np.ndarray | float

    def spent(self, time: np.ndarray) -> np.ndarray:
        return np.minimum(time, self.ends) - np.minimum(time, self.begins)


class _Part(NamedTuple):
    component: Component
    samples: Samples
    steps: list[_Step]


def structured_start(
    space: StructuredCoordinates,
    known: Mapping[str, float],
    samples: Samples,
    constants: np.ndarray,
    starts_of: Callable[[Coordinates, dict[str, float], Samples], Any],
) -> np.ndarray:
    """(rows, 1, p). It also fills in the space's own `constants`. `starts_of` is Starts."""
    parts = _parts(space, samples)
    regressed = space.blocks or any(p.slot.name == ACCELERATION for p in space.points.values())
    shifts = _regress(space, parts) if regressed else {}
    found = {}
    for component, family_space in space.families.items():
        own = [_residual(space, p, shifts) for p in parts if p.component == component]
        held = _held(space, component, tuple(known.items()))
        found[component] = _family_start(family_space, held, pooled(own), starts_of)
    starts, ends = zip(*((s.start, s.stop - 1) for s in samples.strata), strict=True)
    first = samples.time_of(lambda times: reduce(np.minimum, (times[:, k] for k in starts)))
    last = samples.time_of(lambda times: reduce(np.maximum, (times[:, k] for k in ends)))
    values: dict[str, Any] = {
        **known,
        FIRST.data: first,
        LAST.data: last,
        SPREAD.data: last - first,
    }
    for name, u in zip(space.free, space.u, strict=True):
        slots = space.filled[name] or [space.points[name].slot]
        values[u.data], values[own_constant(CENTRE, name).data] = np.zeros(len(samples)), 0.0
        if slots := [slot for slot in slots if slot.name != ACCELERATION]:
            alike = [s for s in slots if s.component.family is slots[0].component.family]
            values[u.data] = sum(found[s.component][s.name] for s in alike) / len(alike)
            for constant, pool in _POOLED.items():
                each = [found[s.component][constant.data] for s in slots]
                values[own_constant(constant, name).data] = pool(each, 0) if each[1:] else each[0]
        centre = own_constant(CENTRE, name).data
        values[centre] = values[centre] + shifts.get(name, 0.0)
    for name in space.natural:  # in the order in which they rest on each other
        for block in space.blocks:
            if block.names[0] == name and not block.linear:
                _linearise(space, block, values)
    for row, constant in zip(constants, space.constants, strict=True):
        row[:] = values.get(constant.data, row)
    return np.stack([values[u.data] for u in space.u], axis=1)[:, None]


def _parts(space: StructuredCoordinates, samples: Samples) -> list[_Part]:
    model, parts = space.model, []
    for stratum in samples.strata:
        arm = model.arms[stratum.arm]
        for component in model.specification.of_group(arm.group):
            own = marginal(model, samples, stratum, component.cause)
            ends: list[Any] = [*(own.columns[change(k)] for k in range(1, len(arm.steps))), np.inf]
            steps = [
                _Step(_weights(space, component, {**own.columns, **dict(levels)}), begin, end)
                for levels, begin, end in zip(arm.steps, [0.0, *ends], ends, strict=False)
            ]
            parts.append(_Part(component, own, steps))
    return parts


def _weights(space: StructuredCoordinates, component: Component, covariates: Any) -> Weights:
    """A shift is named as its variable is; with no free location, by the family's formulas."""
    location, formulas = space.families[component].location, dict(component.formulas)
    lifetime = tuple(item for item in component.formulas if item[0] != ACCELERATION)
    weights: Weights = {} if location else {lifetime: 1.0}
    for name, sign in ((location.name if location else "", 1.0), (ACCELERATION, -1.0)):
        if name not in formulas:
            continue
        slot = Slot(component, name)
        for own, filled in space.filled.items():
            if slot in filled and (location or space.domains[own] == POSITIVE):
                weights[own] = sign
        for block in space.blocks:
            if slot in block.slots:
                for own, weight in zip(block.names, block.weights(slot, covariates), strict=True):
                    if space.points[own].slot.name == name:
                        weights[own] = sign * weight
    return weights


def _regress(space: StructuredCoordinates, parts: list[_Part]) -> dict[Hashable, np.ndarray]:
    """The shifts of the variables that have one, each (rows,)."""
    names = list(dict.fromkeys(n for part in parts for step in part.steps for n in step.weights))
    rows, k = len(parts[0].samples), len(names)
    normal, right = np.zeros((rows, k, k)), np.zeros((rows, k))
    total, units = np.zeros(rows), np.zeros(rows)
    for part in parts:
        samples = part.samples
        count = np.broadcast_to(
            samples.failing + np.maximum(samples.leaving, 0), samples.time.shape
        )
        for step in part.steps:
            y = samples.time if space.families[part.component].whole_line else samples.log_time
            weight = count
            if len(part.steps) > 1:
                spent = step.spent(samples.time)
                exposure = (count * spent).sum(axis=1, keepdims=True)
                within = (spent > 0) & (samples.time <= step.ends)
                failures = (samples.failing * within).sum(axis=1, keepdims=True) + 0.5
                y = np.log(np.where(exposure > 0, exposure, 1.0) / failures)
                weight = count * (exposure > 0) * failures / count.sum(axis=1, keepdims=True)
            total, units = total + (weight * y).sum(axis=1), units + weight.sum(axis=1)
            for a, first in step.weights.items():
                weighted = weight * first
                right[:, names.index(a)] += (weighted * y).sum(axis=1)
                for b, second in step.weights.items():
                    normal[:, names.index(a), names.index(b)] += (weighted * second).sum(axis=1)
    is_location = [
        n not in space.points or space.points[n].slot.name != ACCELERATION for n in names
    ]
    right += _RIDGE * (total / units)[:, None] * is_location
    normal = np.nan_to_num(normal, posinf=0, neginf=0) + _RIDGE * np.eye(k)
    solved = np.linalg.solve(normal, right[..., None])[..., 0]
    return {name: solved[:, j] for j, name in enumerate(names) if name in space.points}


def _residual(
    space: StructuredCoordinates, part: _Part, shifts: Mapping[Hashable, np.ndarray]
) -> Samples:
    samples = part.samples
    if not any(shifts.keys() & step.weights.keys() for step in part.steps):
        return samples
    moved = [
        sum(w * shifts[name][:, None] for name, w in step.weights.items() if name in shifts)
        for step in part.steps
    ]

    def age(time: np.ndarray) -> np.ndarray:
        if space.families[part.component].whole_line:
            return time - moved[0]
        each = zip(part.steps, moved, strict=True)
        return np.asarray(sum(step.spent(time) * np.exp(-shift) for step, shift in each))

    columns = {LOWER: age(samples.columns[LOWER])} if LOWER in samples.columns else {}
    left = replace(samples, given_time=age(samples.time), columns=columns, logs=None)
    alike = all((c == c[:, :1]).all() for name, c in samples.columns.items() if name != LOWER)
    return left if alike else in_order(left)


@lru_cache(256)
def _held(
    space: StructuredCoordinates, component: Component, known: tuple[tuple[str, float], ...]
) -> dict[str, float]:
    """The family's known parameters, at the design's first conditions."""
    levels, formulas = conditions(space.model, component)[0], dict(component.formulas)
    return {
        name: float(evaluator(at_levels(formulas[name], levels))(dict(known))[0])
        for name in space.families[component].known
    }


def _family_start(
    space: Coordinates,
    known: dict[str, float],
    samples: Samples,
    starts_of: Callable[[Coordinates, dict[str, float], Samples], Any],
) -> dict[str, np.ndarray]:
    """Its variables by their parameters' names, and its constants."""
    if not space.free:
        return {}
    starts = starts_of(space, known, samples)
    candidates = starts.candidates()
    point = candidates[:, 0].T
    if candidates.shape[1] > 1:
        objective = likelihood(space, samples.sections)
        rows = objective.rows(contiguous(samples), starts.constants)
        found = batched.maximise(objective.separated(), rows, candidates, space.limits)
        point = found.point
    point = np.broadcast_to(point, (len(space.free), len(samples)))
    found_values = dict(zip(space.free, np.nan_to_num(point), strict=True))
    if space.location:
        found_values = {n: np.clip(u, -_FARTHEST, _FARTHEST) for n, u in found_values.items()}
    return found_values | {c.data: row for c, row in zip(_POOLED, starts.constants, strict=False)}


def _linearise(space: StructuredCoordinates, block: Coefficients, values: dict[str, Any]) -> None:
    """Solves the formulas at the working points by damped Newton steps, and adds c0, J^-1 and J."""
    k, rows = len(block.names), len(values[space.u[0].data])
    for j, name in enumerate(block.names):
        values[space.u[space.free.index(name)].data] += _SPACING * j
    others = [space.natural.get(name, space.model.symbols[name]) for name in block.others]
    given = evaluator(*(space.predictors[name] for name in block.names), *others)(values)
    wanted, at = given[:k].T, np.hstack([np.tile(block.reference[:, :k], (rows, 1)), given[k:].T])

    def misfit(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        jets = block.jets_at(block.points, at)
        return wanted - jets[0], np.moveaxis(jets[1:], 0, -1)

    def step_from(jacobian: np.ndarray, gap: np.ndarray) -> np.ndarray:
        return np.pad(_solved(jacobian, gap), ((0, 0), (0, len(others))))

    # Whole steps come first: they solve a product of coefficients by way of a worse misfit.
    trial = at.copy()
    for _ in range(_WHOLE_STEPS):
        trial += step_from(*misfit(trial)[::-1])
    nearer = (misfit(trial)[0] ** 2).sum(axis=1) < (misfit(at)[0] ** 2).sum(axis=1)
    at[nearer] = trial[nearer]
    gap, jacobian = misfit(at)
    for _ in range(_NEWTON_STEPS):
        step = step_from(jacobian, gap)
        waiting = np.ones(rows, bool)
        for halving in range(_HALVINGS):
            trial = at + step / 4**halving
            new_gap, new_jacobian = misfit(trial)
            better = waiting & ((new_gap**2).sum(axis=1) < (gap**2).sum(axis=1))
            better &= _is_regular(new_jacobian)
            at[better], gap[better], jacobian[better] = (
                trial[better],
                new_gap[better],
                new_jacobian[better],
            )
            if not (waiting := waiting & ~better & ((gap**2).sum(axis=1) > 1e-12)).any():
                break
    jacobian[~_is_regular(jacobian)] = block.jacobian
    found = at[:, :k], np.linalg.inv(jacobian).reshape(rows, -1), jacobian.reshape(rows, -1)
    for symbols, columns in zip(linearisation(block), found, strict=True):
        values |= {e.data: column for e, column in zip(symbols, columns.T, strict=True)}
    # Where the formulas could not be met, start from where they came nearest.
    for name, left in zip(block.names, gap.T, strict=True):
        u = space.u[space.free.index(name)]
        slope = evaluator(space.predictor_slope(name))(values)[0]
        values[u.data] = values[u.data] - np.nan_to_num(left / slope)


def _is_regular(matrices: np.ndarray) -> np.ndarray:
    """Whether their columns, made of length 1, are independent to well above rounding."""
    scaled = np.nan_to_num(matrices / np.linalg.norm(matrices, axis=1, keepdims=True))
    return np.asarray(np.abs(np.linalg.det(scaled)) > 1e-10)


def _solved(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    usable = np.where(_is_regular(matrices)[:, None, None], matrices, np.eye(right.shape[1]))
    return np.linalg.solve(usable, right[..., None])[..., 0]
