"""A formula to be minimised, split into what the data fix and what moves with the parameters."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mcstudy.compiler.sums import LOG_TIME
from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.methods.estimators.formulas.language import REDUCTIONS, Reader, X, is_number
from mcstudy.methods.estimators.formulas.quantities import InLaw
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import ZERO, Expr, symbol, total

SECTIONS = ("sum", "sum_censored")  # the failures, and the censored units


@dataclass(frozen=True, eq=False)
class Criterion:
    reader: Reader
    formula: Expr
    numbers: Mapping[str, float] = field(default_factory=dict)  # of factors and true values

    def is_smooth(self, unknowns: Collection[str]) -> bool:
        """Whether no abs, min, max or comparison in it turns on these parameters."""
        moving = self._moving(unknowns)
        tests = (side for e in moving if e.op == "where" for side in e.args[:2])
        return self._kinds(moving).isdisjoint(("min", "max")) and not set(tests) & set(moving)

    def is_rugged(self, unknowns: Collection[str]) -> bool:
        """False for a sum of logs of probabilities, which behaves like a likelihood. In any other,
        a failure far out may weigh so little that a fit to the rest is a minimum of its own."""
        moving = self._moving(unknowns)
        outside_logs, waiting = set(), [self.formula]
        while waiting:
            if (e := waiting.pop()) in moving and e not in outside_logs and "log" not in e.op:
                outside_logs.add(e)
                waiting += [self.reader.calls[e.data].argument] if self._kinds([e]) else e.args
        squares = (
            base in moving and exponent != 1
            for e in outside_logs
            if e.op == "product"
            for base, exponent in zip(e.args, e.data, strict=True)
        )
        return any(squares) or not self._kinds([*outside_logs]) <= set(REDUCTIONS)

    def has_unit(self, e: Expr | None = None) -> bool:
        """Whether it reads a time, a parameter or an estimate other than through F and S."""
        for name in (e or self.formula).symbols:
            call = self.reader.calls.get(name)
            if call and call.kind in REDUCTIONS:
                if self.has_unit(call.argument):
                    return True
            elif not (call.kind in ("F", "S") if call else is_number(name)):
                return True
        return False

    def _moving(self, unknowns: Collection[str]) -> list[Expr]:
        return [e for e in self.reader.parts(self.formula) if self.reader.moves(e, unknowns)]

    def _kinds(self, parts: list[Expr]) -> set[str]:
        calls = self.reader.calls
        return {calls[e.data].kind for e in parts if e.op == "symbol" and e.data in calls}


class Reduction(NamedTuple):
    kind: str  # "sum", "min" or "max"
    section: int  # its place in SECTIONS
    term: Expr


class Posed:
    """A criterion in the law of one population, and in the variables of `space`.

    `body` is in those, the `constants` of a sample and the `reductions`, whose terms also read the
    time and the `columns`.
    """

    def __init__(self, criterion: Criterion, space: Coordinates, population: int = 0) -> None:
        self._space, self._reader = space, criterion.reader
        self.in_law = InLaw(self._reader, space.model.populations[population], space.covers_data)
        self.reductions: dict[str, Reduction] = {}  # an inner one before an outer one
        self.parameters: set[str] = set()  # the free ones that it depends on
        self.body = self._posed(criterion.formula)
        read = self.body.symbols.union(*(r.term.symbols for r in self.reductions.values()))
        own = {e.data for e in (*space.u, *space.constants, X, LOG_TIME)} | self.reductions.keys()
        self.columns = [name for name in sorted(read - own) if self._reader.varies(name)]
        self.constants = [name for name in sorted(read - own) if name not in self.columns]
        self.sections = SECTIONS[: 1 + any(r.section for r in self.reductions.values())]

    def _posed(self, e: Expr) -> Expr:
        e = self.in_law.spell(e)
        self.parameters |= e.symbols & set(self._space.free)
        for name in sorted(e.symbols & self._reader.calls.keys() - self.reductions.keys()):
            kind, argument = self._reader.calls[name]
            if not self._reader.moves(argument, self._space.free):
                continue
            if kind == "x":
                raise InputError("the rank in x() cannot depend on the parameters: use Q()")
            censored, term = kind == "sum_censored", self._posed(argument)
            self.reductions[name] = Reduction("sum" if censored else kind, int(censored), term)
        return self._space.express(e)

    def as_sum(self) -> tuple[list[Expr], Expr] | None:
        """A term for each section and what is added once, if it is linear in plain sums."""
        terms: list[list[tuple[float, Expr]]] = [[] for _ in self.sections]
        for name, (kind, section, term) in self.reductions.items():
            factor = Derivative(symbol(name))(self.body)
            if kind != "sum" or not (factor.symbols | term.symbols).isdisjoint(self.reductions):
                return None
            terms[section].append((1.0, factor * term))
        once = substitute(self.body, dict.fromkeys(map(symbol, self.reductions), ZERO))
        return [*map(total, terms)], once
