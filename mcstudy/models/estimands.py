"""Estimands: formulas in the parameters, and in the curves and summaries of the distribution."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product

import numpy as np

from mcstudy.errors import InputError
from mcstudy.families.family import Family
from mcstudy.families.population import Population
from mcstudy.models.probabilities import incidence, probability
from mcstudy.models.specification import Specification
from mcstudy.models.subjects import (
    KEYWORD,
    Arguments,
    formula_names,
    has_subject,
    law_of,
    subject,
    subjects_of,
    value_of,
)
from mcstudy.models.summaries import (
    CURVES,
    FUNCTIONS,
    NUMBERS,
    VARIABLE,
    Evaluator,
    Summaries,
    Values,
    variable,
)
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import INF, Expr, const, symbol
from mcstudy.symbolic.parser import find_name, parse
from mcstudy.symbolic.vocabulary import Function

__all__ = ["Estimand", "Truth", "Values"]

_POINT = symbol("x")  # each of the sample's own failure times; in an integral, its variable
_INFINITY = symbol("#inf")  # the parser refuses a number that is not finite
_OF_X = {"f": "pdf", "F": "cdf", "S": "sf"}


@dataclass(frozen=True, eq=False)
class Formula:
    """An estimand before it is given a family. Each call stands in `body` as a symbol."""

    body: Expr
    calls: dict[Expr, tuple[str, tuple[Expr, ...]]]  # the function and its arguments

    def reached(self, e: Expr) -> set[str]:
        """The symbols that `e` needs, other than within true() and as a variable of integration."""
        names = set(e.symbols)
        for name in e.symbols:
            kind, arguments = self.calls.get(symbol(name), ("true", ()))
            for place, argument in enumerate(arguments if kind != "true" else ()):
                bound = {"x"} if kind == "integral" and place == 0 else set()
                names |= self.reached(argument) - bound
        return names


@lru_cache(4096)
def _parse(text: str, names: tuple[str, ...], several: Specification | None) -> Formula:
    calls: dict[Expr, tuple[str, tuple[Expr, ...]]] = {}

    def call(kind: str, /, *arguments: Expr, **named: Expr) -> Expr:
        arguments += tuple(Expr(KEYWORD, (value,), name) for name, value in sorted(named.items()))
        calls[stand_in := symbol(f"#{kind} {Expr(kind, arguments).key.hex()}")] = kind, arguments
        return stand_in

    # A study's own names come first, in any letter case.
    known = {kind: call(kind) for kind in NUMBERS if not find_name(kind, names)}
    known |= {"mean": call("mean"), "median": call("median"), "x": _POINT}
    if re.search(r"integral\s*[(\[]", text, re.IGNORECASE):
        known |= {name: call(kind, _POINT) for name, kind in _OF_X.items()} | {"inf": _INFINITY}
    functions: dict[str, Function] = {
        kind: ((1, 3) if kind == "integral" else 1, lambda *a, kind=kind: call(kind, *a))
        for kind in (*FUNCTIONS, "true", "integral")
    }
    if several:
        _name_subjects(several, call, known, functions)
    known |= {name: symbol(name) for name in names}
    return Formula(parse(text, known, functions), calls)


def _name_subjects(
    specification: Specification,
    call: Callable[..., Expr],
    known: dict[str, Expr],
    functions: dict[str, Function],
) -> None:
    """A call may name a group or a cause, as mean(wear) or wear_mean, and covariates' values."""
    subjects, given = subjects_of(specification), formula_names(specification)
    counts = (0, 1, 2)
    for kind in (*FUNCTIONS, *NUMBERS, "prob", "incidence", *(f"={name}" for name in given)):
        functions[kind.lstrip("=")] = counts, partial(call, kind)
    for name, kind in product(subjects, (*FUNCTIONS, *NUMBERS)):
        functions[f"{name}_{kind}"] = counts, partial(call, kind, subject(name))
        if kind in NUMBERS:
            known[f"{name}_{kind}"] = call(kind, subject(name))
    known |= {name: call(f"={name}") for name in given} | {n: subject(n) for n in subjects}


class _Program:
    """An expression of a Formula for one family. What has no closed form is worked out first."""

    def __init__(self, formula: Formula, body: Expr, family: Family | Specification) -> None:
        self._formula, self._family, self._summaries = formula, family, Summaries()
        self._laws: list[Population] = []  # those that the calls so far have spoken of
        self._own = {symbol(name): own for name, own in family.symbols.items()}
        self._own[_INFINITY] = const(INF)
        self.fixed_at_truth: dict[str, Expr] = {}
        self.expression = self._expand(body, _POINT)
        if has_subject(self.expression):
            raise InputError(
                "a group or a cause is no number: write, say, NAME_mean or prob(NAME < OTHER)"
            )
        self.parts = self._summaries.parts
        self._evaluator = Evaluator(self.expression)
        self.depends_on = set(self.expression.symbols).union(
            *(part.inputs for part in self.parts.values())
        )
        has_calls = any(symbol(name) in formula.calls for name in body.symbols)
        self._in_calls = {
            n: d for n, d in family.parameters.items() if has_calls and n in self.depends_on
        }
        self.alone = self.expression.data if self.expression.op == "symbol" else None

    def _expand(self, e: Expr, x: Expr) -> Expr:
        """In the family's symbols, with each call spelt out and `x` for the letter x."""
        replaced = self._own | {_POINT: x}
        for stand_in in map(symbol, sorted(e.symbols)):
            kind, arguments = self._formula.calls.get(stand_in, ("", ()))
            if kind == "true":
                self.fixed_at_truth[stand_in.data] = arguments[0]
            elif kind == "integral":
                replaced[stand_in] = self._integral(arguments[0], arguments[1:], x)
            elif kind:
                replaced[stand_in] = self._call(kind, [self._expand(a, x) for a in arguments])
        return substitute(e, replaced)

    def _call(self, kind: str, arguments: list[Expr]) -> Expr:
        model, given = self._family, Arguments.sort(arguments)
        if isinstance(model, Family):
            self._laws.append(Population(model))
            return self._summaries.of(kind, self._laws[-1], *arguments)
        if kind == "prob":
            return probability(model, self._summaries, given)
        if len(given.plain) != (wanted := kind in (*FUNCTIONS, "incidence")):
            raise InputError(
                f"{kind.lstrip('=')} takes {'one' if wanted else 'no'} number, beside the name of "
                "a group or a cause and the covariates, as in quantile(0.1, volts = 20)"
            )
        if kind == "incidence":
            return incidence(model, self._summaries, given, given.plain[0])
        if kind.startswith("="):
            return value_of(model, kind[1:], given.keywords)
        self._laws.append(law_of(model, given.of, given.keywords))
        return self._summaries.of(kind, self._laws[-1], *given.plain)

    def _integral(self, integrand: Expr, limits: tuple[Expr, ...], outer: Expr) -> Expr:
        ends = [self._expand(limit, outer) for limit in limits]
        if any(VARIABLE in end.symbols for end in ends):
            raise InputError("a limit of one integral cannot be the x of another: take it out")
        model = self._family
        families = [model] if isinstance(model, Family) else [c.family for c in model.components]
        positive = all(end.low >= 0 for end in ends)
        x = variable(list(map(Population, families))) if positive else symbol(VARIABLE)
        self._laws = [Population(model)] if isinstance(model, Family) else []
        integrand = self._expand(integrand, x)
        laws = list({tuple(law.parameters.values()): law for law in self._laws}.values())
        if not laws:
            raise InputError("the integral speaks of no lifetimes: use a curve, such as NAME_sf(x)")
        lower, upper = ends or (None, None)
        return self._summaries.integral(integrand, laws, lower, upper, x)

    def staged(self, values: Values) -> Values:
        """With the value of each part, and estimates on a boundary moved just off it."""
        if self._in_calls:
            values = {**values, **{n: d.inside(values[n]) for n, d in self._in_calls.items()}}
        for name, part in self.parts.items():
            values = {**values, name: part.evaluate(values)}
        return values

    def __call__(self, values: Values) -> np.ndarray:
        if self.alone:
            return np.asarray((self.staged(values) if self.parts else values)[self.alone], float)
        return self._evaluator(self.staged(values))[0]


@lru_cache(4096)
def _program(formula: Formula, body: Expr, family: Family | Specification) -> _Program:
    return _Program(formula, body, family)


@dataclass(frozen=True)
class Truth:
    """What a study simulates. `values` has the parameters, the censoring law's as censor_NAME."""

    law: Family | Specification
    values: dict[str, float]

    @property
    def family(self) -> Family:
        """For what is defined only for a single distribution."""
        if not isinstance(self.law, Family):
            raise InputError("it needs a single population with no covariates: use mle or bayes")
        return self.law


@lru_cache(4096)
def _shared(names: frozenset[str]) -> frozenset[str]:
    """One copy serves every cell: the least set takes 200 bytes."""
    return names


class Estimand:
    """A formula for the fitted `family`, in `parameters` (their names) and numeric `factors`."""

    def __init__(
        self,
        name: str,
        text: str,
        family: Family | Specification,
        parameters: tuple[str, ...],
        factors: Values,
        truth: Truth | None,
    ) -> None:
        self.name, self.text, self._family, self._truth = name, text, family, truth
        self._names = (*parameters, *(factor for factor in factors if factor not in parameters))
        several = family if isinstance(family, Specification) else None
        formula = self._formula = _parse(text, self._names, several)
        reached = formula.reached(formula.body)
        self.named = _shared(
            frozenset(reached & set(parameters))
        )  # the parameters that it spells out
        self.pointwise = "x" in reached and "x" not in self._names
        if self.pointwise and several:
            raise InputError("x has no value with several populations: write a time in its place")
        self._program = self._compile(formula.body, family)
        self.depends_on = _shared(
            frozenset(self._program.depends_on & {*parameters, *family.parameters})
        )
        self.parameter = self._program.alone if self._program.alone in parameters else None
        # In the family's symbols, `constants` and any `numerical_parts`.
        self.expression = self._program.expression
        self.constants = {k: v for k, v in factors.items() if k in reached and k not in parameters}
        self._at_truth = {**factors, **(truth.values if truth else {})}
        self.constants |= self._true_parts(self._program)
        self._body = formula.body
        kind, arguments = formula.calls.get(formula.body, ("", ()))
        self._curve = (
            (kind, self._compile(arguments[0], family)) if kind in CURVES and not several else None
        )

    def __call__(self, values: Values) -> np.ndarray:
        return self._program({**self.constants, **values} if self.constants else values)

    def numerical_parts(self) -> dict[str, bool]:
        """What has no closed form, by name; True for a quantile at a fixed probability."""
        return {
            name: part.is_fixed_quantile
            for name, part in self._program.parts.items()
            if name in self.expression.symbols
        }

    def part_symbol(self, name: str) -> Expr:
        """As it stands in `expression`. Its `low` is 0 if it is never negative."""
        return self._program.parts[name].symbol

    def part(self, name: str, values: Values) -> np.ndarray:
        return self._program.staged({**self.constants, **values})[name]

    def true_value(self, x: np.ndarray | None = None) -> np.ndarray:
        return self._true(self._body, {"x": x} if self.pointwise else {})

    def curve(self) -> str:
        """Which of CURVES it is, if it is just that, at a time that needs no estimate."""
        if self._curve and self._curve[1].depends_on.isdisjoint(self._family.parameters):
            return self._curve[0]
        return ""

    def single_call(self) -> tuple[str, float]:
        """If it is just a curve or a quantile at a given number, which and where; else "", NaN."""
        kind, given = self._formula.calls.get(self._body, ("", ()))
        arguments, _, covariates = Arguments.sort(given)
        if covariates or self.pointwise:
            return "", np.nan
        if kind == "median":
            return "quantile", 0.5
        if kind in (*CURVES, "quantile") and len(arguments) == 1:
            argument = self._compile(arguments[0], self._family)
            if argument.depends_on <= self.constants.keys():
                return kind, float(argument(self.constants))
        return "", np.nan

    @property
    def subject(self) -> str:
        """The group or the cause that a single call speaks of; "" for none."""
        return Arguments.sort(self._formula.calls.get(self._body, ("", ()))[1]).of

    def curve_time(self, values: Values) -> np.ndarray:
        assert self._curve
        return self._curve[1]({**self.constants, **values})

    def _compile(self, body: Expr, family: Family | Specification) -> _Program:
        return _program(self._formula, body, family)

    def _true_parts(self, program: _Program) -> dict[str, float]:
        for argument in program.fixed_at_truth.values():
            if "x" in self._formula.reached(argument):
                raise InputError("x cannot stand within true(): take it out")
        return {name: float(self._true(e, {})) for name, e in program.fixed_at_truth.items()}

    def _true(self, body: Expr, extra: Values) -> np.ndarray:
        if self._truth is None:
            raise InputError("true() has no meaning for real data: write a number in its place")
        program = self._compile(body, self._truth.law)
        with np.errstate(all="ignore"):
            return program({**self._at_truth, **self._true_parts(program), **extra})
