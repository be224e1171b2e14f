"""What one replicate contributes to a measure that is a mean: a loss, a formula, or a win."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from mcstudy.errors import InputError
from mcstudy.losses import Loss
from mcstudy.measures.names import VARIABLES
from mcstudy.records import FORMULA, Estimates
from mcstudy.symbolic.expr import Expr, symbol
from mcstudy.symbolic.parser import parse

if TYPE_CHECKING:
    from mcstudy.models.summaries import Evaluator

_TIE = 1e-9  # two searches for one maximum agree to about this share of the error


def true_values(estimates: Estimates, index: int, fixed: float) -> np.ndarray | float:
    """A target's truth in each replicate of a block."""
    if "truth" not in estimates.columns:
        return fixed
    varying = estimates.columns["truth"][index]
    return np.where(np.isnan(varying), fixed, varying)


@lru_cache(256)
def parse_formula(text: str) -> Expr:
    e = parse(text, {name: symbol(name) for name in VARIABLES} | {"truth": symbol("true")})
    if not e.symbols - {"true"}:
        raise InputError('the formula uses no result: write, say, "abs(estimate - true)"')
    return e


@lru_cache(256)
def _compiled(text: str) -> "Evaluator":
    from mcstudy.models.summaries import Evaluator

    return Evaluator(parse_formula(text))


_parse_loss = lru_cache(256)(Loss.parse)


def score(averaged: str, estimates: Estimates, index: int, fixed: float) -> np.ndarray | None:
    """For target `index` in each replicate; None if the method does not report what is needed.

    `averaged` is one of `Design.averaged`. NaN stands for no value.
    """
    truth, columns = true_values(estimates, index, fixed), estimates.columns
    if averaged.startswith(FORMULA):
        formula = _compiled(averaged.removeprefix(FORMULA))
        if not formula.inputs <= {*columns, "true"}:
            return None
        given = {n: truth if n == "true" else columns[n][index] for n in formula.inputs}
        # A comparison with NaN is false, which would count a failed fit as a 0.
        absent = np.isnan(np.broadcast_arrays(*given.values())).any(axis=0)
        return np.where(absent, np.nan, formula(given)[0])
    if "estimate" not in columns:
        return None
    return _parse_loss(averaged)(columns["estimate"][index], truth)


def closer(error: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Pitman's closeness: 1 where `error` is the smaller in size, 0 the larger, 1/2 in a tie."""
    own, other = np.abs(error), np.abs(other)
    won = np.where(np.isclose(own, other, rtol=_TIE, atol=0), 0.5, own < other)
    return np.where(np.isnan(own + other), np.nan, won)
