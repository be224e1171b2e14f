"""The variables of a search for a model of groups, causes and covariates.

Each is a variable of one component's family, as `Coordinates` has it for that family alone, at one
working point. So they too are unbounded, of order 1 and free of the unit of time. Coefficients
follow by solving their formulas at the working points,

    c = c0 + J^-1 (predictors - predictors at c0),

which is exact where the formulas are linear. Elsewhere c0 and the Jacobian J are those of each
sample's starting point, and come with its constants.
"""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.families.domains import POSITIVE, Domain
from mcstudy.families.family import Family
from mcstudy.families.transforms.exposure import ACCELERATION
from mcstudy.likelihood.coordinates.base import CENTRE, FIRST, LAST, REACH, SPREAD, Coordinates, End
from mcstudy.likelihood.coordinates.family import FamilyCoordinates
from mcstudy.likelihood.coordinates.working_points import (
    Coefficients,
    Slot,
    WorkingPoint,
    inverse_link,
    link,
    slots_of,
    tied_coefficients,
)
from mcstudy.models.model import Model
from mcstudy.models.specification import Component, StructuredModel, at_levels
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import ZERO, Expr, const, symbol, total


def own_constant(constant: Expr, name: str) -> Expr:
    """A constant of a family's coordinates, for the variable of the parameter `name`."""
    return symbol(f"{constant.data} {name}", constant.low, constant.high)


def linearisation(block: Coefficients) -> tuple[list[Expr], list[Expr], list[Expr]]:
    """c0, J^-1 and J, the matrices row by row."""
    k = len(block.names)
    if block.linear:
        given = block.jacobian
        return [ZERO] * k, [*map(const, np.linalg.inv(given).flat)], [*map(const, given.flat)]
    start, inverse, jacobian = (
        [symbol(f"#{what} {block.names[0]} {j}") for j in range(count)]
        for what, count in (("start", k), ("inverse", k * k), ("jacobian", k * k))
    )
    return start, inverse, jacobian


def _times(matrix: Sequence[Expr], vector: Sequence[Expr]) -> list[Expr]:
    k = len(vector)
    return [total((1.0, matrix[i * k + j] * vector[j]) for j in range(k)) for i in range(k)]


@cache
def _of_family(family: Family, domains: tuple[tuple[str, Domain], ...]) -> Coordinates:
    return FamilyCoordinates(Model.of(family), dict(domains))


class StructuredCoordinates(Coordinates):
    model: StructuredModel

    def define(self) -> None:
        """Raises InputError if the design cannot identify the coefficients."""
        model, slots = self.model, slots_of(self.model)
        self._variables = dict(zip(self.free, self.u, strict=True))
        # The slots that each parameter fills on its own, with no formula.
        self.filled = {n: [s for s in slots if s.formula == model.symbols[n]] for n in self.free}
        coefficients = {n: domain for n, domain in self.domains.items() if not self.filled[n]}
        self.blocks = tied_coefficients(model, coefficients)
        self.points = {n: WorkingPoint(own[0], ()) for n, own in self.filled.items() if own}
        for block in self.blocks:
            self.points |= zip(block.names, block.points, strict=True)
        self.families = {
            c: self._family_space(c) for c in dict.fromkeys(s.component for s in slots)
        }
        self.predictors: dict[str, Expr] = {}  # at the coefficients' working points
        self.natural, self.inverse = {}, {}
        self._unsolved: list[str] = []
        for name in self.free:
            self._solve(name)
        given = (*self.natural.values(), *self.inverse.values(), *self.predictors.values())
        read = frozenset[str]().union(*(e.symbols for e in given))
        own = [own_constant(c, n) for n, c in product(self.free, (CENTRE, SPREAD, FIRST, LAST))]
        own += [e for block in self.blocks for part in linearisation(block) for e in part]
        self.constants += [e for e in own if e.op == "symbol" and e.data in read]
        for name in self.ends:
            gap = fn.exp(self._variables[name])  # as a share of the data's range
            self.clearance = fn.where_below(gap, self.clearance or gap, gap, self.clearance or gap)
        self.simple = (
            all(space.simple for space in self.families.values())
            and all(len(arm.steps) == 1 for arm in model.arms)
            and all(block.linear for block in self.blocks)
        )

    def _family_space(self, component: Component) -> Coordinates:
        """For those of the family's parameters that are not known."""
        domains = {}
        for name, e in component.formulas:
            if name != ACCELERATION and e.symbols & self.domains.keys():
                own = component.family.parameters[name]
                domains[name] = own & self.domains[e.data] if e.op == "symbol" else own
        return _of_family(component.family, tuple(domains.items()))

    def _solve(self, name: str) -> None:
        """Finds `natural` and `inverse` for this parameter, and for those that it rests on."""
        if name in self.natural or name not in self.domains:
            return
        block = next((block for block in self.blocks if name in block.names), None)
        self._unsolved += block.names if block else [name]
        if block:
            self._solve_block(block)
        else:
            self.natural[name], self.inverse[name] = self._at_point(name)
            self._slopes[name] = Derivative(self._variables[name])(self.natural[name])
        self._unsolved = [n for n in self._unsolved if n not in self.natural]

    def _in_variables(self, e: Expr) -> Expr:
        for name in sorted(e.symbols):
            self._solve(name)
        return substitute(e, {self.model.symbols[n]: value for n, value in self.natural.items()})

    def _at_point(self, name: str, value: Expr | None = None) -> tuple[Expr, Expr]:
        """The family's parameter at the working point of `name` in the variables, and the
        variable from its `value`, which is by default the model's parameter itself."""
        point, u = self.points[name], self._variables[name]
        slot, value = point.slot, value or self.model.symbols[name]
        if slot.name == ACCELERATION:
            domain = self.domains[name] if self.filled[name] else POSITIVE
            centre = own_constant(CENTRE, name) if domain == POSITIVE else ZERO
            if domain == POSITIVE:
                self.reach[name], self.finite_ends[name] = REACH.positive, (False, False)
            return domain.from_line(centre + u), domain.to_line(value) - centre
        space, symbols = self.families[slot.component], slot.component.family.symbols
        natural, inverse = space.natural[slot.name], space.inverse[slot.name]
        own_u = space.u[space.free.index(slot.name)]
        constants = {c: own_constant(c, name) for c in space.constants if c not in symbols.values()}
        natural = substitute(
            natural,
            {v: space.inverse[n] for n, v in zip(space.free, space.u, strict=True) if v != own_u},
        )
        others = {
            symbols[n]: self._other(Slot(slot.component, n), point)
            for n in (natural.symbols | inverse.symbols) & symbols.keys() - {slot.name}
        }
        solved = {s: self._in_variables(e) for s, e in others.items()}
        self.reach[name] = space.reach[slot.name]
        self.finite_ends[name] = (
            space.finite_ends[slot.name] if self.filled[name] else (False, False)
        )
        if end := space.ends.get(slot.name):
            self._keep_end(name, end._replace(meets=substitute(end.meets, constants | others)))
        return (
            substitute(natural, constants | solved | {own_u: u}),
            substitute(inverse, constants | others | {symbols[slot.name]: value}),
        )

    def _other(self, slot: Slot, point: WorkingPoint) -> Expr:
        """Another of the family's parameters there; a typical value if it rests on this one."""
        levels = point.levels or self._any_levels(slot.component)
        e = at_levels(slot.formula, levels)
        return const(slot.domain.typical(0.5)) if self._rests_on_unsolved(e) else e

    def _rests_on_unsolved(self, e: Expr) -> bool:
        names = {*e.symbols, *(n for b in self.blocks if e.symbols & {*b.names} for n in b.others)}
        return not names.isdisjoint(self._unsolved)

    def _any_levels(self, component: Component) -> tuple[tuple[str, float], ...]:
        return next(arm for arm in self.model.arms if arm.group == component.group).conditions[0]

    def _keep_end(self, name: str, end: End) -> None:
        slot = self.points[name].slot
        if not self.filled[name] or ACCELERATION in dict(slot.component.formulas):
            raise InputError(
                f"{slot.name} is an end of the support, which cannot be fitted under a formula or "
                "an acceleration: give each group its own, or hold it fixed with known"
            )
        self.ends[name] = end

    def _solve_block(self, block: Coefficients) -> None:
        start, inverse, jacobian = linearisation(block)
        at_start = [block.predictor(point, start) for point in block.points]
        linked = [link(self.domains[n], self.model.symbols[n]) for n in block.names]
        moved = _times(jacobian, [c - c0 for c, c0 in zip(linked, start, strict=True)])
        gaps = []
        for name, point, base, move in zip(block.names, block.points, at_start, moved, strict=True):
            value, self.inverse[name] = self._at_point(
                name, block.inverse_link(point.slot, base + move)
            )
            predictor = self.predictors[name] = block.link(point.slot, value)
            self._slopes[name] = self.predictor_slope(name)
            gaps.append(fn.hold(predictor - self._in_variables(base)))
        for name, c, c0, move in zip(
            block.names, block.linked, start, _times(inverse, gaps), strict=True
        ):
            value = inverse_link(self.domains[name], c)
            self.natural[name] = substitute(value, {c: fn.hold(c0 + move)})
            self._slopes[name] *= substitute(Derivative(c)(value), {c: fn.hold(c0 + move)})

    def predictor_slope(self, name: str) -> Expr:
        return Derivative(self._variables[name])(self.predictors[name])

    @property
    def covers_data(self) -> bool:
        return False

    def edge(self, name: str, constants: np.ndarray) -> np.ndarray | None:
        slot = self.points[name].slot
        family = slot.component.family
        if family.symbols[slot.name] not in (family.law.lower, family.law.upper):
            return None
        return Map([self.ends[name].meets], [], self.constants).elementwise(constants)[0]
