"""A Sum along lines in one variable u, where that needs only one pass over the sample for a line.

If u is in none of the terms' factors of the data (symbolic/separation.py), the Sum is

    c_1 f_1(u) + c_2 f_2(u) + ...,

and each c, which holds the sums over the sample and all else that is free of u, is computed once.
So it is for a parameter that scales the cumulative hazard, and for any exponential family.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.sums import Sum, packed_columns
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.expr import ONE, ZERO, Expr, product, symbol, total
from mcstudy.symbolic.separation import separate, within_factors

_MOST_COEFFICIENTS = 8  # each is a program to compile, and a pass over the sample
_LARGEST_PART = 1e9  # the rounding of a larger one could move the density by over 1e-7


class Lines(NamedTuple):
    """Programs' addresses. `value` reads the coefficients after the Sum's own params. It is NaN
    where its parts overflow or cancel, and the Sum itself must be called."""

    coefficients: np.ndarray
    value: int


NO_LINES = Lines(np.empty(0, np.int64), 0)


def along(
    u: Expr, terms: Sequence[Expr], params: Sequence[Expr], columns: Sequence[Expr], once: Expr
) -> Lines:
    """For the Sum of these arguments."""
    sections = separate(terms, [u], packed_columns(columns))
    if u.data in within_factors(sections):
        return NO_LINES
    # By function of u: what multiplies it in each section's term, and last in `once`.
    groups: dict[Expr, list[list[tuple[float, Expr]]]] = {}
    for s, parts in enumerate([*sections, {ONE: once}]):
        for factor, coefficient in parts.items():
            for weight, fixed, moving in _split(coefficient, u):
                own = groups.setdefault(moving, [[] for _ in range(len(terms) + 1)])
                own[s].append((weight, fixed * factor))
    if len(groups) > _MOST_COEFFICIENTS:
        return NO_LINES
    addresses = []
    for group in groups.values():
        *summed, alone = (total(own, careful=False) for own in group)
        while summed and summed[-1] == ZERO:
            summed.pop()
        addresses.append(Sum(summed, params, columns, (), alone).address)
    names = [symbol(f"#coefficient{k}") for k in range(len(groups))]
    products = [fn.hold(name * moving) for name, moving in zip(names, groups, strict=True)]
    size = total(((1.0, fn.absolute(part)) for part in products), careful=False)
    value = total(((1.0, part) for part in products), careful=False)
    checked = fn.where_below(size, _LARGEST_PART, value, math.nan)
    return Lines(np.array(addresses), Sum([], [*params, *names], columns, (), checked).address)


def _split(e: Expr, u: Expr) -> Iterator[tuple[float, Expr, Expr]]:
    """`e` as a sum of products: a number, what is free of u, and a function of u."""
    if u.data not in e.symbols:
        yield 1.0, e, ONE
    elif e.op == "sum":
        yield e.data[0], ONE, ONE
        for weight, term in zip(e.data[1], e.args, strict=True):
            yield from ((weight * w, fixed, moving) for w, fixed, moving in _split(term, u))
    elif e.op == "product":
        factors = list(zip(e.args, e.data, strict=True))
        outer = product(one for one in factors if u.data not in one[0].symbols)
        inner = product(one for one in factors if u.data in one[0].symbols)
        within = [(1.0, ONE, inner)] if inner.op == "product" else _split(inner, u)
        yield from ((w, outer * fixed, moving) for w, fixed, moving in within)
    else:
        yield 1.0, ONE, e
