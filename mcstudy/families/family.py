"""A compiled family of distributions. `params` has one row for all of `x`, or one per row."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.families.domains import Domain
from mcstudy.families.law import HAZARD, Law
from mcstudy.families.support import search_curve
from mcstudy.numerics.roots import invert
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import INF, ZERO, Expr, const, symbol
from mcstudy.symbolic.implicit import T


@dataclass(frozen=True, eq=False)
class Family:
    name: str
    parameters: dict[str, Domain]
    law: Law
    description: str
    identity: Any  # what decides its numbers, for the keys of stored results
    fixed: tuple[str, ...] = ()  # parameters that are given, never estimated
    start: dict[str, str | float] = field(default_factory=dict)
    mean: Expr | None = None
    kind: str = "cdf"  # the key of the formula that defines it
    # What its formulas claim beyond `law`, for validity.py: the logs of a "pdf" and a "hazard",
    # as typed, and of the "total" of a pdf that should need no normalising.
    claims: dict[str, Expr] = field(default_factory=dict)
    parts: tuple[tuple[str, "Family"], ...] = ()  # what it is built on, and their names' prefix
    shares: tuple[str, ...] = ()  # parameters that must add up to less than 1
    in_order: dict[str, Expr] = field(default_factory=dict)  # the parameters, components sorted
    disorder: Expr = ZERO  # 0 where they are sorted already, and rising smoothly from there
    rewritten: bool = False  # release 0.1.0 evaluated its formula less safely

    @cached_property
    def symbols(self) -> dict[str, Expr]:
        return parameter_symbols(self.parameters)

    def matrix(self, values: Mapping[str, Any]) -> np.ndarray:
        """`params` from numbers or arrays by name."""
        return parameter_matrix(self.parameters, values)

    def relabelled(self, free: Mapping[str, Expr]) -> dict[str, Expr]:
        """The free parameters, with a mixture's like components in the order of their medians.

        The distribution is the same. A known parameter among theirs fixes the labels by itself.
        """
        if not self.in_order.keys() <= free.keys():
            return dict(free)
        values = {self.symbols[name]: value for name, value in free.items()}
        return {**free, **{name: substitute(e, values) for name, e in self.in_order.items()}}

    def among_failures(self, params: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """The cumulative hazard at the time when that of the units that can fail is `hazard`."""
        if self.law.cured == ZERO:
            return hazard
        return self._among_failures(params, hazard[None])[0]

    def program(self, *outputs: Expr, column: Expr | None = None, jets: bool = False) -> Map:
        return Map(outputs, list(self.symbols.values()), [column or self.law.x], jets)

    def curves(self, params: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The log cdf, log sf and log pdf, stacked on a new first axis."""
        return self._curves(params, x[None])

    def cumulative_hazard(self, params: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._cumulative_hazard(params, x[None])[0]

    def sensitivities(self, params: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The derivatives of the quantile `x` in each parameter, its probability held fixed."""
        return self._sensitivities(params, x[None])

    def support(self, params: np.ndarray) -> np.ndarray:
        """(2, rows)."""
        return self._support(params, np.zeros((1, len(params), 1)))[:, :, 0]

    def time_at(self, params: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        """The inverse of the cumulative hazard: the sampler, and the quantile function."""
        if self.law.inverse is not None:
            return self._inverse(params, hazard[None])[0]
        target, curve, back = self._search
        t = invert(curve, params, target.elementwise(hazard[None])[0])
        t[hazard == 0], t[hazard == np.inf] = -np.inf, np.inf
        return back(params, t[None])[0]

    def inversion(self, hazard: np.ndarray) -> tuple[int, int, np.ndarray]:
        """`time_at` for a kernel: the `curve`, `quantiles` and `levels` of a squares.Problem."""
        if self.law.inverse is not None:
            return 0, self._inverse.address, hazard
        target, curve, back = self._search
        return curve.address, back.address, target.elementwise(hazard[None])[0]

    def time_and_log_at(
        self, params: np.ndarray, hazard: np.ndarray, room: np.ndarray | None = None
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """`time_at`, and its log if that is a step on the way; then the log alone, unless its
        rounding could put a time outside the support. `room` is as a Map takes it."""
        if self._log_and_inverse is None:
            return self.time_at(params, hazard), None
        logs, *time = self._log_and_inverse(params, hazard[None], room)
        return time[0] if time else None, logs

    @cached_property
    def _log_and_inverse(self) -> Map | None:
        inverse = self.law.inverse
        if inverse is None or not any(e.op == "exp" for e in (inverse, *inverse.args)):
            return None
        bounded = (self.law.lower, self.law.upper) != (ZERO, const(INF))
        return self.program(fn.log(inverse), *[inverse] * bounded, column=HAZARD)

    @cached_property
    def _among_failures(self) -> Map:
        return self.program(-fn.log1p((1 - self.law.cured) * fn.expm1(-HAZARD)), column=HAZARD)

    @cached_property
    def _curves(self) -> Map:
        law = self.law.guarded(always=True)
        return self.program(law.log_cdf, law.log_sf, law.log_pdf)

    @cached_property
    def _cumulative_hazard(self) -> Map:
        return self.program(self.law.guarded(always=True).cumulative_hazard)

    @cached_property
    def _sensitivities(self) -> Map:
        law = self.law

        def change(parameter: Expr) -> Expr:
            by = Derivative(parameter)
            below = -by(law.log_cdf) * fn.exp(law.log_cdf - law.log_pdf)
            above = by(law.log_sf) * fn.exp(law.log_sf - law.log_pdf)
            return fn.where_below(law.log_cdf, law.log_sf, below, above)

        return self.program(*map(change, self.symbols.values()), jets=True)

    @cached_property
    def _support(self) -> Map:
        return self.program(self.law.lower, self.law.upper)

    @cached_property
    def _inverse(self) -> Map:
        assert self.law.inverse is not None
        return self.program(self.law.inverse, column=HAZARD)

    @cached_property
    def _search(self) -> tuple[Map, Map, Map]:
        """For the numerical inverse: the target at a hazard, the curve in T, and x at T."""
        target, curve, slope, x = search_curve(self.law)
        return (
            Map([target], [], [HAZARD]),
            self.program(curve, slope, column=T),
            self.program(x, column=T),
        )


def parameter_symbols(parameters: dict[str, Domain]) -> dict[str, Expr]:
    return {name: symbol(name, domain.low, domain.high) for name, domain in parameters.items()}


def parameter_matrix(parameters: dict[str, Domain], values: Mapping[str, Any]) -> np.ndarray:
    columns = np.broadcast_arrays(*(d.inside(values[name]) for name, d in parameters.items()))
    return np.stack(columns, axis=-1, dtype=float).reshape(-1, len(columns))
