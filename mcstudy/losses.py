"""Loss functions: they define both the `risk` measure and Bayes estimates.

For an estimate d of g:

    squared         (d - g)^2
    absolute        |d - g|
    linex(a)        exp(a (d - g)) - a (d - g) - 1      Varian (1975)
    entropy(p)      (d / g)^p - p log(d / g) - 1        Calabria and Pulcini (1996)
    precautionary   (d - g)^2 / d                       Norstrom (1996)
    weighted(k)     (d - g)^2 / g^k
    balanced(w, L)  w L(d, MLE) + (1 - w) L(d, g)       Zellner (1994)
"""

import math
import re
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from mcstudy.errors import InputError, unknown

if TYPE_CHECKING:
    from mcstudy.compiler.programs import Map

NAMES = (
    "squared", "absolute", "linex(a)", "entropy(p)", "precautionary", "weighted(k)", "balanced(w)",
)  # fmt: skip
_PLAIN, _NUMBERED = ("squared", "absolute", "precautionary"), ("linex", "entropy", "weighted")


@dataclass(frozen=True)
class Loss:
    kind: str  # one of the names above but balanced, or "formula"
    parameter: float = 0.0
    balance: float = 0.0  # the weight w of a balanced loss
    formula: str = ""  # in `estimate` and `true`

    @classmethod
    def parse(cls, text: str, of_method: bool = False) -> "Loss":
        """Only the loss of a method may be balanced, since that needs the sample's MLE."""
        compact = "".join(str(text).split())
        match = re.fullmatch(r"([a-z_-]*)(?:\((.*)\))?", compact.lower())
        if match and match[1] == "balanced":
            if not of_method:
                raise InputError("a balanced loss needs each sample's MLE: give it to a method")
            return _balanced(match[2] or "")
        if not match or match[1] not in (*_PLAIN, *_NUMBERED):
            if not re.search(r"\b(estimate|true)\b", compact.lower()):
                raise unknown("loss", text, [*NAMES, "a formula in estimate and true"])
            _programs(str(text))
            return cls("formula", formula=compact)
        kind, argument = match.groups()
        if kind in _PLAIN:
            if argument is not None:
                raise InputError(f"the {kind} loss takes no number: write '{kind}'")
            return cls(kind)
        parameter = 1.0 if (kind, argument) == ("weighted", None) else _number(argument)
        if parameter == 0 or not math.isfinite(parameter):
            raise InputError(f"the loss '{text}' needs a number other than 0, as in '{kind}(1)'")
        return cls(kind, parameter)

    def __str__(self) -> str:
        if self.balance:
            return f"balanced({self.balance:.15g}, {replace(self, balance=0.0)})"
        return self.formula or (
            f"{self.kind}({self.parameter:.15g})" if self.parameter else self.kind
        )

    @property
    def powers(self) -> tuple[float, float] | None:
        """(a, b) if the Bayes estimate is (E[g^a] / E[g^b])^(1 / (a - b))."""
        return {
            "squared": (1.0, 0.0),
            "entropy": (-self.parameter, 0.0),
            "precautionary": (2.0, 0.0),
            "weighted": (1 - self.parameter, -self.parameter),
        }.get(self.kind)

    def __call__(self, estimate: np.ndarray, truth: np.ndarray | float) -> np.ndarray:
        """The loss of each estimate; NaN where it is not defined."""
        with np.errstate(all="ignore"):
            if self.kind == "squared":
                return (estimate - truth) ** 2
            if self.kind == "absolute":
                return np.abs(estimate - truth)
            if self.kind == "formula":
                return _evaluate(_programs(self.formula)[0], estimate, truth)
            if self.kind in ("precautionary", "weighted"):
                base = estimate if self.kind == "precautionary" else truth
                divisor = np.where(base > 0, base, np.nan) ** (self.parameter or 1)
                return np.where(estimate == np.inf, np.inf, (estimate - truth) ** 2 / divisor)
            gap = estimate - truth if self.kind == "linex" else np.log(estimate / truth)
            losses = np.expm1(self.parameter * gap) - self.parameter * gap
            return np.where(np.isinf(gap), np.inf, losses)

    def slope(self, estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """Of a formula, in the estimate."""
        return _evaluate(_programs(self.formula)[1], estimate, truth)


def _number(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        return math.nan


def _balanced(arguments: str) -> Loss:
    weight, _, inner = arguments.partition(",")
    if not 0 <= _number(weight) < 1:
        raise InputError(
            "a balanced loss needs the MLE's weight, from 0 to below 1, as in 'balanced(0.3)' "
            "or 'balanced(0.3, linex(1))'"
        )
    loss = Loss.parse(inner or "squared")
    if loss.kind not in ("squared", "linex", "entropy", "precautionary"):
        raise InputError("only the squared, linex, entropy and precautionary losses are balanced")
    return replace(loss, balance=_number(weight))


@cache
def _programs(formula: str) -> "tuple[Map, Map]":
    """The loss and its slope. The compiler is imported late, as few studies need it here."""
    from mcstudy.compiler.programs import Map
    from mcstudy.symbolic.calculus import Derivative
    from mcstudy.symbolic.expr import symbol
    from mcstudy.symbolic.parser import parse

    names = {name: symbol(name) for name in ("estimate", "true")}
    loss = parse(formula, names)
    if loss.symbols != names.keys():
        raise InputError("a loss needs both estimate and true, as in '(estimate/true - 1)^2'")
    slope = Derivative(names["estimate"])(loss)
    return Map([loss], [], [*names.values()]), Map([slope], [], [*names.values()], jets=True)


def _evaluate(program: "Map", estimate: np.ndarray, truth: np.ndarray | float) -> np.ndarray:
    return program.elementwise(np.array(np.broadcast_arrays(estimate, truth), dtype=float))[0]
