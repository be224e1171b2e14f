"""Working points: the conditions at which a family's parameter stands in for a coefficient.

The coefficients of exp(a + b / kelvin) differ by orders of magnitude and are correlated to 0.9999.
The scales at the lowest and the highest temperature say the same, and are nearly independent. So k
coefficients are searched as a parameter's values at k well-spread conditions of the design: the
stable parameters of Ross (1970), Applied Statistics 19, 205-221.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.families.domains import POSITIVE, REAL, Domain
from mcstudy.models.specification import Component, Levels, StructuredModel, at_levels
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import Expr, product, symbol

# With columns of length 1. Eyring's three coefficients over 40 K reach 1e-4; rounding, 1e-15.
_LEAST_SINGULAR_VALUE = 1e-9
# Sizes of the coefficients at which a formula's Jacobian is tried, until it is finite and regular.
_TRIAL_SIZES = (0.5, -0.5, 0.01, 10.0)
# The links tried, for one under which the formulas are linear: the range's own (0), the identity
# and the reciprocal.
_POWERS = (0, 1, -1)


def link(domain: Domain, value: Expr) -> Expr:
    """To the whole line, where the usual life-stress relations are linear."""
    return value if domain == REAL else domain.to_line(value)


def inverse_link(domain: Domain, value: Expr) -> Expr:
    return value if domain == REAL else domain.from_line(value)


@dataclass(frozen=True)
class Slot:
    """A parameter of one component's family, or its acceleration."""

    component: Component
    name: str

    @property
    def formula(self) -> Expr:
        return dict(self.component.formulas)[self.name]

    @property
    def domain(self) -> Domain:
        return self.component.family.parameters.get(self.name, POSITIVE)


@dataclass(frozen=True)
class WorkingPoint:
    slot: Slot
    levels: Levels


def slots_of(model: StructuredModel) -> list[Slot]:
    tested = {arm.group for arm in model.arms}
    components = [c for c in model.specification.components if c.group in tested]
    return [Slot(c, name) for c in components for name, _ in c.formulas]


def conditions(model: StructuredModel, component: Component) -> list[Levels]:
    arms = (arm for arm in model.arms if arm.group == component.group)
    return list(dict.fromkeys(levels for arm in arms for levels in arm.conditions))


class Coefficients:
    """Coefficients that formulas tie together. `linked` are their symbols on the whole line."""

    def __init__(self, model: StructuredModel, domains: Mapping[str, Domain]) -> None:
        """Raises InputError if the design cannot tell them apart."""
        self.model, self.domains, self.names = model, domains, tuple(domains)
        self.linked = [symbol(f"#linked {name}") for name in domains]
        self.slots = [slot for slot in slots_of(model) if slot.formula.symbols & domains.keys()]
        self._programs: dict[Slot, Map] = {}
        moving = {*model.parameters, *(c.data for c in self.linked)}
        for power in (*_POWERS, 0):
            self._power = power
            self._predictors = {slot: self._predictor(slot) for slot in self.slots}
            slopes = (Derivative(c)(e) for e in self._predictors.values() for c in self.linked)
            self.linear = all(slope.symbols.isdisjoint(moving) for slope in slopes)
            if self.linear:
                break
        self.reference, self.points, self.jacobian = self._choose()

    def link(self, slot: Slot, value: Expr) -> Expr:
        """From the slot's value to its predictor."""
        return product([(value, self._power)]) if self._power else link(slot.domain, value)

    def inverse_link(self, slot: Slot, value: Expr) -> Expr:
        return product([(value, self._power)]) if self._power else inverse_link(slot.domain, value)

    def _predictor(self, slot: Slot) -> Expr:
        symbols = self.model.symbols
        own = zip(self.domains.items(), self.linked, strict=True)
        values = {symbols[name]: inverse_link(domain, c) for (name, domain), c in own}
        return substitute(self.link(slot, slot.formula), values)

    def predictor(self, point: WorkingPoint, coefficients: Sequence[Expr]) -> Expr:
        """The linked parameter there, at these linked coefficients."""
        there = at_levels(self._predictors[point.slot], point.levels)
        return substitute(there, dict(zip(self.linked, coefficients, strict=True)))

    @cached_property
    def others(self) -> list[str]:
        """The model's other parameters in these formulas."""
        read = frozenset[str]().union(*(slot.formula.symbols for slot in self.slots))
        return [n for n in self.model.parameters if n in read and n not in self.domains]

    def jets(self, slot: Slot, at: np.ndarray, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
        """The predictor and its gradient, (1 + k, rows, n), at (rows or 1, k + others)."""
        names = self.model.specification.covariates
        if slot not in self._programs:
            e = self._predictors[slot]
            self._programs[slot] = Map(
                [e, *(Derivative(c)(e) for c in self.linked)],
                [*self.linked, *(self.model.symbols[name] for name in self.others)],
                [symbol("#none"), *map(symbol, names)],
            )
        columns = (covariates.get(name, np.nan) for name in names)
        return self._programs[slot](at, np.array(np.broadcast_arrays(at[:, :1], *columns)))

    def jets_at(self, points: Sequence[WorkingPoint], at: np.ndarray) -> np.ndarray:
        """(1 + k, rows, points)."""
        out = np.empty((1 + len(self.names), len(at), len(points)))
        for slot in self.slots:
            if own := [j for j, point in enumerate(points) if point.slot == slot]:
                levels = [dict(points[j].levels) for j in own]
                columns = {n: np.array([at.get(n, np.nan) for at in levels]) for n in levels[0]}
                out[:, :, own] = self.jets(slot, at, columns)
        return out

    def weights(self, slot: Slot, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
        """(k, rows or 1, n): how the predictor at these covariates follows each working point's."""
        gradient = self.jets(slot, self.reference, covariates)[1:]
        inverse = np.linalg.inv(self.jacobian)
        return np.array([sum(w * g for w, g in zip(c, gradient, strict=True)) for c in inverse.T])

    def _choose(self) -> tuple[np.ndarray, list[WorkingPoint], np.ndarray]:
        """By QR with pivoting, each in turn as far as can be from those before it."""
        from scipy.linalg import qr

        every = [
            WorkingPoint(s, at) for s in self.slots for at in conditions(self.model, s.component)
        ]
        k, domains = len(self.names), self.model.parameters
        others = [domains[name].typical(0.5) for name in self.others]
        rank = -1
        for size in _TRIAL_SIZES:
            at = np.array([[*(size * (1 + np.arange(k) / 7)), *others]])
            with np.errstate(all="ignore"):
                jacobian = self.jets_at(every, at)[1:, 0].T
            if not np.isfinite(jacobian).all():
                continue
            lengths = np.linalg.norm(jacobian, axis=0)
            basis, sizes, _ = np.linalg.svd(
                jacobian / np.where(lengths > 0, lengths, 1), full_matrices=False
            )
            rank = max(rank, int((sizes > _LEAST_SINGULAR_VALUE).sum()))
            if rank == k:
                chosen = np.sort(qr(basis.T, pivoting=True)[2][:k])
                return at, [every[j] for j in chosen], jacobian[chosen]
        raise InputError(self._problem(rank))

    def _problem(self, rank: int) -> str:
        names = " and ".join(self.names)
        covariates = self.model.specification.covariates_of([s.component for s in self.slots])
        if rank < 0:
            return (
                f"the formula in {names} has no value at some of the covariates: "
                "look for a logarithm of 0 or less, or a division by 0"
            )
        levels = {at for slot in self.slots for at in conditions(self.model, slot.component)}
        reason = (
            f"it has {len(levels)} level{'s' * (len(levels) > 1)} of {' and '.join(covariates)}, "
            f"which settle{'s' * (len(levels) == 1)} {rank} of the {len(self.names)} coefficients"
            if covariates
            else "they can change together without changing any distribution"
        )
        remedy = "Test at more levels, or hold" if covariates else "Hold"
        return (
            f"the design cannot identify {names}: {reason}. "
            f'{remedy} one fixed, as in known = ["{self.names[-1]}"]'
        )


def tied_coefficients(model: StructuredModel, domains: Mapping[str, Domain]) -> list[Coefficients]:
    """These coefficients, in the sets that share a formula."""
    sets = [{name} for name in domains]
    for slot in slots_of(model):
        if joined := [names for names in sets if names & slot.formula.symbols]:
            sets = [names for names in sets if names not in joined] + [set[str]().union(*joined)]
    return [Coefficients(model, {n: d for n, d in domains.items() if n in names}) for names in sets]
