"""Conditions, and formulas in pieces. A condition is 1 where it holds and 0 elsewhere."""

from mcstudy.errors import InputError
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import ONE, ZERO, Expr

COMPARISONS = ("<", "<=", "≤", ">", ">=", "≥")


def compare(left: Expr, sign: str, right: Expr) -> Expr:
    if sign in ("<", ">=", "≥"):
        return fn.where_below(left, right, float(sign == "<"), float(sign != "<"), fn.CUT)
    return fn.where_below(right, left, float(sign == ">"), float(sign != ">"), fn.CUT)


def is_condition(e: Expr) -> bool:
    if e.op == "where":
        return all(map(is_condition, e.args[2:]))
    return e in (ZERO, ONE)


def choose(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if not is_condition(condition):
        raise InputError("a condition must be a comparison, as in if(x < 20, a, b)")
    if condition.op == "const":
        return then if condition == ONE else otherwise
    return fn.branches(condition, *(choose(b, then, otherwise) for b in condition.args[2:]))


def piecewise(*arguments: Expr) -> Expr:
    """Conditions and values in turn, then the value where none holds. The first to hold counts."""
    if len(arguments) == 1:
        return arguments[0]
    return choose(arguments[0], arguments[1], piecewise(*arguments[2:]))
