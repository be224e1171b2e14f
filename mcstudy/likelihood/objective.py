"""The one likelihood: the sum over a sample's sections of each count times its kind's term.

The combinatorial constant of a scheme is left out. A posterior and a profile's penalty add a term
to this sum, and the product of spacings is this sum for other sections.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.compiler.programs import Map
from mcstudy.compiler.separated import SeparatedSum
from mcstudy.compiler.sums import Sum
from mcstudy.families.law import Law
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.likelihood.kinds import TERMS
from mcstudy.models.model import Model
from mcstudy.numerics.quadrature.lines import Lines, along
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import Kind, Section, Sections
from mcstudy.symbolic.calculus import jet
from mcstudy.symbolic.expr import ZERO, Expr, symbol

_TIME = symbol("x")


@dataclass(frozen=True, eq=False)
class Objective:
    """`once` plus a weighted sum of a term for each section, in the variables of `space`."""

    space: Coordinates
    terms: Sequence[Expr]
    once: Expr = ZERO
    constants: Sequence[Expr] = ()  # for each sample, after those of the space
    # For EM: each term's value and derivatives by Louis's formula, and the expected terms.
    jets: Sequence[Sequence[Expr]] = ()
    expected: Sequence[Expr] = ()

    @cached_property
    def value(self) -> Sum:
        return Sum(self.terms, self._params, self._columns, (), self.once)

    @cached_property
    def jet(self) -> Sum:
        """The value, the gradient and the Hessian."""
        return Sum(self.terms, self._params, self._columns, self.space.u, self.once, self.jets)

    @cached_property
    def surrogate(self) -> Sum | None:
        if not self.expected:
            return None
        return Sum(self.expected, self._params, self._columns, self.space.u)

    def separated(self, empty: tuple[int, ...] = ()) -> SeparatedSum:
        """For the batched search of samples that have nothing in the `empty` sections."""
        return _separated(self, empty)

    def lines(self, j: int, empty: tuple[int, ...] = ()) -> Lines:
        """For a quadrature whose innermost variable is the j-th. `empty` is as above."""
        return _lines(self, j, empty)

    def rows(self, samples: Samples, constants: np.ndarray) -> Rows:
        """The programs' data. `samples` has a section for each term."""
        columns = [samples.columns[column.data] for column in self._columns[1:]]
        stacked = (
            np.stack(np.broadcast_arrays(*columns), axis=1) if columns else np.empty((1, 0, 0))
        )
        logs = samples.log_time if self.space.log_time.data in self._read else samples.time
        time = samples.time if _TIME.data in self._read else logs
        return Rows(time, logs, samples.counts, stacked, constants)

    @cached_property
    def _read(self) -> frozenset[str]:
        every = [*self.terms, *self.expected, *(e for own in self.jets for e in own)]
        return frozenset[str]().union(*(e.symbols for e in every))

    @cached_property
    def _params(self) -> list[Expr]:
        space = self.space
        return [*space.u, *space.earlier, *space.constants, *self.constants]

    @cached_property
    def _columns(self) -> list[Expr]:
        return _columns(self.terms, [*self._params, self.space.log_time])


@cache
def _separated(objective: Objective, empty: tuple[int, ...]) -> SeparatedSum:
    terms = [ZERO if s in empty else term for s, term in enumerate(objective.terms)]
    given = objective._params, objective._columns, objective.space.u
    return SeparatedSum(terms, *given, objective.once)


@cache
def _lines(objective: Objective, j: int, empty: tuple[int, ...]) -> Lines:
    terms = [ZERO if s in empty else term for s, term in enumerate(objective.terms)]
    given = objective._params, objective._columns, objective.once
    return along(objective.space.u[j], terms, *given)


def _columns(terms: Sequence[Expr], others: Sequence[Expr]) -> list[Expr]:
    """The time, then the columns of a sample that these terms read."""
    names = frozenset[str]().union(*(term.symbols for term in terms))
    return [_TIME, *map(symbol, sorted(names - {e.data for e in (_TIME, *others)}))]


def _term(model: Model, section: Section, law: Law) -> Expr:
    return model.populations[section.population].express(TERMS[section.kind](law))


@cache
def likelihood_terms(space: Coordinates, sections: Sections) -> tuple[Expr, ...]:
    terms = []
    for section in sections:
        law = space.model.populations[section.population].family.law
        # The coordinates keep a threshold clear of every failure, so the density needs no test.
        within = space.covers_data and section.kind is Kind.EXACT
        terms.append(space.express(_term(space.model, section, law if within else law.guarded())))
    return tuple(terms)


@cache
def likelihood(
    space: Coordinates, sections: Sections, plus: Expr = ZERO, constants: tuple[Expr, ...] = ()
) -> Objective:
    """The log-likelihood, `plus` an expression in the variables and in `constants`."""
    return Objective(space, likelihood_terms(space, sections), plus, constants)


@cache
def _pointwise(model: Model, sections: Sections, by: tuple[str, ...]) -> tuple[Map, list[Expr]]:
    laws = [population.family.law.guarded(always=True) for population in model.populations]
    terms = [_term(model, section, laws[section.population]) for section in sections]
    params, variables = list(model.symbols.values()), [model.symbols[name] for name in by]
    columns = _columns(terms, params)
    outputs = [e for term in terms for e in jet(term, variables)]
    return Map(outputs, params, columns, jets=bool(by)), columns


def log_likelihood_jet(
    model: Model, values: Mapping[str, Any], samples: Samples, by: tuple[str, ...]
) -> np.ndarray:
    """(outputs, rows): the value, the gradient `by` those parameters, and the Hessian's lower
    triangle row by row. `values` has numbers, or an array with one for each sample."""
    program, columns = _pointwise(model, samples.sections, by)
    data = np.broadcast_arrays(samples.time, *(samples.columns[c.data] for c in columns[1:]))
    jets = np.split(program(model.matrix(values), np.array(data)), len(samples.sections))
    terms = zip(np.moveaxis(samples.counts, 1, 0), jets, strict=True)
    with np.errstate(invalid="ignore"):
        return np.asarray(
            sum(np.where(count > 0, count * term, 0).sum(axis=-1) for count, term in terms)
        )


def log_likelihood(model: Model, values: Mapping[str, Any], samples: Samples) -> np.ndarray:
    """For each sample, at parameters given by name: numbers, or an array with one for each."""
    return log_likelihood_jet(model, values, samples, ())[0]
