"""What a plan is judged by: a criterion to make least, and requirements to meet.

Both are formulas in the figures of a test. With K the expected information, `determinant` and
`trace` are those of K^-1. With s the asymptotic standard error of an estimand g and z the normal
quantile of the level, width(g) = 2 z s and power(g, g0) = Phi(d - z) + Phi(-d - z), where
d = (g - g0) / s: those of the Wald interval and of its two-sided test.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import shown
from mcstudy.models.summaries import evaluator
from mcstudy.sampling.notation import split_outside_brackets
from mcstudy.symbolic.expr import symbol
from mcstudy.symbolic.parser import NAME, parse

OF_THE_MATRIX = ("determinant", "trace")
OF_THE_TEST = ("duration", "failures", "removed", "inspections")
_CALL = re.compile(r"\b(var|se|width|power)\s*\(", re.IGNORECASE)
_SIGN = re.compile(r"<=|>=|<|>|≤|≥")
# A score is the criterion, or one of these times 1 + the shortfall. So any plan within the limits
# on cost beats any other, and then any that is precise enough does.
_GREATEST, IMPRECISE, _TOO_COSTLY, USELESS = 1e200, 1e210, 1e250, 1e300
_MOST_SHORT = 1e30
_ROUNDING = 1e-9  # of a limit: the quadrature gives 8 failures as 8.0000000001

Figures = dict[str, Any]  # by name; numbers, or arrays with one for each plan


class Term(NamedTuple):
    """var, se, width or power of an estimand."""

    kind: str
    estimand: str
    null: str = "0"


class Formula:
    """`factors` are the names of the cell's own numbers."""

    def __init__(self, text: str, factors: Sequence[str]) -> None:
        self.text, self.terms = " ".join(text.split()), dict[str, Term]()
        known = {name: symbol(name) for name in (*factors, *OF_THE_MATRIX, *OF_THE_TEST)}
        rest = self.text
        while call := _CALL.search(rest):
            ends = (at for at in range(call.end(), len(rest)) if rest[at] == ")")
            parts = ((at, split_outside_brackets(rest[call.end() : at], ",")) for at in ends)
            end, arguments = next((part for part in parts if part[1]), (0, None))
            kind = call[1].lower()
            if not arguments or not arguments[0].strip() or len(arguments) > 1 + (kind == "power"):
                example = "power(shape, 1)" if kind == "power" else f"{kind}(quantile(0.1))"
                raise InputError(f"{kind} takes an estimand in brackets, as in {example}")
            name, stand_in = rest[call.start() : end + 1], f"_{kind}{len(known)}"
            self.terms[name] = Term(kind, *(argument.strip() for argument in arguments))
            known[stand_in] = symbol(name)
            rest = f"{rest[: call.start()]} {stand_in} {rest[end + 1 :]}"
        self._expression = parse(rest, known)
        self.names = self._expression.symbols
        self.of_precision = bool(self.terms or self.names & set(OF_THE_MATRIX))

    def __call__(self, figures: Figures) -> np.ndarray:
        if self._expression.op == "symbol":
            return np.asarray(figures[self._expression.data], float)
        return np.asarray(evaluator(self._expression)(figures)[0])


@dataclass(frozen=True)
class Requirement:
    formula: Formula
    at_most: bool
    limit: Formula
    strict: bool = False

    @classmethod
    def read(cls, text: str, factors: Sequence[str]) -> "Requirement":
        depth = np.cumsum([(letter == "(") - (letter == ")") for letter in text])
        signs = [sign for sign in _SIGN.finditer(text) if depth[sign.start()] == 0]
        if len(signs) != 1:
            raise InputError('write one comparison, as in "width(shape) <= 0.5" or "duration <= 9"')
        sign = signs[0]
        left, right = Formula(text[: sign.start()], factors), Formula(text[sign.end() :], factors)
        at_most, strict = sign[0][0] in "<≤", sign[0] in "<>"
        if not left.names:
            return cls(right, not at_most, left, strict)
        return cls(left, at_most, right, strict)

    @property
    def of_precision(self) -> bool:
        return self.formula.of_precision or self.limit.of_precision

    def excess(self, figures: Figures) -> np.ndarray:
        """As a share of the limit; positive where it is missed."""
        limit = self.limit(figures)
        excess = (self.formula(figures) - limit) / np.where(limit == 0, 1, np.abs(limit))
        margin = _ROUNDING if self.strict else -_ROUNDING
        return np.asarray((excess if self.at_most else -excess) + margin)

    def shortfall(self, figures: Figures) -> np.ndarray:
        """0 where it is met."""
        return np.asarray(np.nan_to_num(self.excess(figures), nan=_MOST_SHORT).clip(0, _MOST_SHORT))

    def __str__(self) -> str:
        return (
            f"{self.formula.text} {'><'[self.at_most]}{'=' * (not self.strict)} {self.limit.text}"
        )

    def nearest(self, figures: Figures) -> str:
        """The same, with its limit rounded outwards from what these figures reach."""
        value = float(np.ravel(self.formula(figures))[0])
        if value and math.isfinite(value):
            unit, side = 10.0 ** (math.floor(math.log10(abs(value))) - 3), 2 * self.at_most - 1
            value = side * math.ceil(side * value / unit - _ROUNDING) * unit
        return f"{self.formula.text} {'><'[self.at_most]}= {value:.4g}"


class Goal:
    def __init__(self, criterion: str, require: Sequence[str], factors: Sequence[str]) -> None:
        with located(f"criterion {shown(criterion)}"):
            self.criterion = Formula(criterion, factors)
        self.requirements = []
        for text in require:
            with located(f"requirement {shown(text)}"):
                self.requirements.append(Requirement.read(text, factors))
        formulas = [self.criterion, *(f for r in self.requirements for f in (r.formula, r.limit))]
        self.terms = {name: term for f in formulas for name, term in f.terms.items()}
        self.names = frozenset[str]().union(*(formula.names for formula in formulas))
        self.of_precision = any(formula.of_precision for formula in formulas)

    def score(self, figures: Figures) -> np.ndarray:
        """One number for each plan, which is least for the best."""
        value = self.criterion(figures)
        score = value.clip(-_GREATEST, _GREATEST)
        for precision, penalty in ((True, IMPRECISE), (False, _TOO_COSTLY)):
            short = sum(
                r.shortfall(figures) for r in self.requirements if r.of_precision == precision
            )
            score = np.where(short > 0, penalty * (1 + short), score)
        usable = np.isfinite(value) & np.isfinite(figures["trace"] if self.of_precision else 0)
        return np.asarray(np.where(usable, score, USELESS))

    def efficiency(self, best: float, value: float, parameters: int) -> float:
        """The best value over this one; for the determinant, to the power 1 / p. So for each kind
        of variance it is the share of the units with which the best plan would do as well."""
        if not (best > 0 and value > 0):
            return math.nan
        alone = self.criterion.text.lower() == "determinant"
        return float((best / value) ** (1 / parameters if alone else 1))


def rounded(scores: np.ndarray) -> np.ndarray:
    """To nine digits, so that plans which differ by the quadrature's error alone tie."""
    fraction, power = np.frexp(scores)
    return np.where(scores < _GREATEST, np.ldexp(np.round(fraction * 2**30), power - 30), scores)


def spelt_out(text: str, estimands: Mapping[str, str], parameters: Sequence[str]) -> str:
    """With the formula of each of the study's named estimands in place of its name."""

    def formula(name: re.Match[str]) -> str:
        called = text[name.end() :].lstrip().startswith(("(", "="))
        own = name[0] in estimands and name[0] not in parameters and not called
        return f"({estimands[name[0]]})" if own else name[0]

    return estimands[text] if text in estimands else NAME.sub(formula, text)
