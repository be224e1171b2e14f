"""Estimands: formulas in the parameters, and in the curves and summaries of the distribution."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.errors import InputError
from mcstudy.families.family import Family
from mcstudy.families.integrals import moment
from mcstudy.families.law import HAZARD
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import ZERO, Expr, const, symbol
from mcstudy.symbolic.parser import parse

Values = Mapping[str, Any]  # by name: numbers, or arrays that broadcast together
CURVES = ("pdf", "cdf", "sf", "hazard")
_POINT = symbol("x")  # each of the sample's own failure times
_MEANS_AT_ONCE = 1024


@dataclass(frozen=True)
class Formula:
    """An estimand before it is given a family. Each call stands in `body` as a symbol."""

    body: Expr
    calls: dict[Expr, tuple[str, Expr]]  # the function and its argument, innermost first

    def reached(self, e: Expr) -> set[str]:
        """The symbols that `e` needs, other than within true()."""
        names = set(e.symbols)
        for stand_in, (kind, argument) in reversed(self.calls.items()):
            if stand_in.data in names and kind != "true":
                names |= argument.symbols
        return names


@lru_cache(4096)
def _parse(text: str, names: tuple[str, ...]) -> Formula:
    calls: dict[Expr, tuple[str, Expr]] = {}

    def call(kind: str, argument: Expr) -> Expr:
        calls[stand_in := symbol(f"#{kind} {argument.key.hex()}")] = kind, argument
        return stand_in

    summaries = {"mean": call("mean", ZERO), "median": call("quantile", const(0.5)), "x": _POINT}
    functions = {
        kind: (1, lambda a, kind=kind: call(kind, a)) for kind in (*CURVES, "quantile", "true")
    }
    return Formula(
        parse(text, summaries | {name: symbol(name) for name in names}, functions), calls
    )


class _Program:
    """An expression of a Formula for one family. What has no closed form is worked out first."""

    def __init__(self, formula: Formula, body: Expr, family: Family) -> None:
        self._family, needed = family, formula.reached(body)
        self.stages: list[tuple[str, _Program | None]] = []
        self.fixed_at_truth: dict[str, Expr] = {}
        replaced = {symbol(name): own for name, own in family.symbols.items()}
        for stand_in, (kind, argument) in formula.calls.items():
            if stand_in.data not in needed:
                continue
            if kind == "true":
                self.fixed_at_truth[stand_in.data] = argument
            elif (closed := _closed_form(kind, substitute(argument, replaced), family)) is not None:
                replaced[stand_in] = closed
            else:
                level = _Program(formula, argument, family) if kind == "quantile" else None
                self.stages.append((stand_in.data, level))
                replaced[stand_in] = symbol(stand_in.data, family.law.lower.low)
        self.expression = substitute(body, replaced)
        self._inputs = sorted(self.expression.symbols)
        self.depends_on = set(self._inputs) | (set(family.parameters) if self.stages else set())
        has_calls = any(stand_in.data in needed for stand_in in formula.calls)
        self._in_calls = {
            n: d for n, d in family.parameters.items() if has_calls and n in self._inputs
        }
        self.alone = self.expression.data if self.expression.op == "symbol" else None

    @cached_property
    def _map(self) -> Map:
        return Map([self.expression], [], [symbol(name) for name in self._inputs or ["#none"]])

    def staged(self, values: Values) -> Values:
        for name, level in self.stages:
            values = {**values, name: self._numerically(values, level)}
        return values

    def __call__(self, values: Values) -> np.ndarray:
        values = self.staged(values)
        if self.alone:
            return np.asarray(values[self.alone], dtype=float)
        inside = {name: domain.inside(values[name]) for name, domain in self._in_calls.items()}
        inputs = [(inside if name in inside else values)[name] for name in self._inputs]
        columns = np.broadcast_arrays(*inputs or [0.0])
        return self._map.elementwise(np.array(columns, dtype=float))[0]

    def _numerically(self, values: Values, level: "_Program | None") -> np.ndarray:
        family = self._family
        p, *columns = np.broadcast_arrays(
            level(values) if level else 0.0, *(values[n] for n in family.parameters)
        )
        params = family.matrix(dict(zip(family.parameters, columns, strict=True)))
        if level:
            return family.time_at(params, -np.log1p(-p.reshape(-1, 1))).reshape(p.shape)
        parts = np.split(params, range(_MEANS_AT_ONCE, len(params), _MEANS_AT_ONCE))
        return np.concatenate([moment(family, part, 1) for part in parts]).reshape(p.shape)


def _closed_form(kind: str, argument: Expr, family: Family) -> Expr | None:
    if kind == "mean":
        return family.mean
    if kind == "quantile":
        inverse = family.law.inverse
        return inverse and substitute(inverse, {HAZARD: -fn.log1p(-argument)})
    law = family.law.guarded(always=True)
    log = {
        "pdf": law.log_pdf,
        "cdf": law.log_cdf,
        "sf": law.log_sf,
        "hazard": law.log_pdf - law.log_sf,
    }[kind]
    return substitute(fn.exp(log), {law.x: argument})


@lru_cache(4096)
def _program(text: str, names: tuple[str, ...], body: Expr, family: Family) -> _Program:
    return _Program(_parse(text, names), body, family)


@dataclass(frozen=True)
class Truth:
    """What a study simulates. `values` has the parameters, the censoring law's as censor_NAME."""

    family: Family
    values: dict[str, float]


class Estimand:
    """A formula for the fitted `family`, in `parameters` (their names) and numeric `factors`."""

    def __init__(
        self,
        name: str,
        text: str,
        family: Family,
        parameters: tuple[str, ...],
        factors: Values,
        truth: Truth | None,
    ) -> None:
        self.name, self.text, self._family, self._truth = name, text, family, truth
        self._names = (*parameters, *(factor for factor in factors if factor not in parameters))
        formula = _parse(text, self._names)
        reached = formula.reached(formula.body)
        self.named = reached & set(parameters)  # the parameters that it spells out
        self.pointwise = "x" in reached and "x" not in self._names
        self._program = self._compile(formula.body, family)
        self.depends_on = self._program.depends_on & {*parameters, *family.parameters}
        self.parameter = self._program.alone if self._program.alone in parameters else None
        # In the family's symbols, `constants` and any `numerical_parts`.
        self.expression = self._program.expression
        self.constants = {k: v for k, v in factors.items() if k in reached and k not in parameters}
        self._at_truth = {**factors, **(truth.values if truth else {})}
        self.constants |= self._true_parts(self._program)
        self._body = formula.body
        kind, argument = formula.calls.get(formula.body, ("", ZERO))
        self._curve = (kind, self._compile(argument, family)) if kind in CURVES else None

    def __call__(self, values: Values) -> np.ndarray:
        return self._program({**self.constants, **values} if self.constants else values)

    def numerical_parts(self) -> dict[str, bool]:
        """The means and quantiles with no formula; True for a quantile at a fixed probability."""
        return {
            name: level is not None and level.depends_on.isdisjoint(self._family.parameters)
            for name, level in self._program.stages
            if name in self.expression.symbols
        }

    def part(self, name: str, values: Values) -> np.ndarray:
        return self._program.staged({**self.constants, **values})[name]

    def true_value(self, x: np.ndarray | None = None) -> np.ndarray:
        return self._true(self._body, {"x": x} if self.pointwise else {})

    def curve(self) -> str:
        """Which of CURVES it is, if it is just that, at a time that needs no estimate."""
        if self._curve and self._curve[1].depends_on.isdisjoint(self._family.parameters):
            return self._curve[0]
        return ""

    def curve_time(self, values: Values) -> np.ndarray:
        assert self._curve
        return self._curve[1]({**self.constants, **values})

    def _compile(self, body: Expr, family: Family) -> _Program:
        return _program(self.text, self._names, body, family)

    def _true_parts(self, program: _Program) -> dict[str, float]:
        for argument in program.fixed_at_truth.values():
            if "x" in _parse(self.text, self._names).reached(argument):
                raise InputError("x cannot stand within true(): take it out")
        return {name: float(self._true(e, {})) for name, e in program.fixed_at_truth.items()}

    def _true(self, body: Expr, extra: Values) -> np.ndarray:
        if self._truth is None:
            raise InputError("true() has no meaning for real data: write a number in its place")
        program = self._compile(body, self._truth.family)
        with np.errstate(all="ignore"):
            return program({**self._at_truth, **self._true_parts(program), **extra})
