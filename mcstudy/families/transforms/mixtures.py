"""Finite mixtures: F is the weighted sum of the components' cdfs.

Components of one family can trade places without changing the likelihood. The rule against this
label switching is an order constraint: they are named in ascending order of their medians. See
McLachlan and Peel (2000), Finite Mixture Models, section 1.14.
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import pairwise

from mcstudy.errors import InputError
from mcstudy.families.derivation import from_smaller
from mcstudy.families.domains import UNIT, Domain
from mcstudy.families.family import Family, parameter_symbols
from mcstudy.families.law import HAZARD, Law
from mcstudy.families.support import inverse_of, time_symbol
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, const, total


def mixture(name: str, components: dict[str, Family]) -> Family:
    labels = list(components)
    parameters: dict[str, Domain] = {}
    for label, family in components.items():
        added = [*[("weight", UNIT)] * (label != labels[-1]), *family.parameters.items()]
        for own, domain in added:
            if f"{label}_{own}" in parameters:
                raise InputError(f"two parameters would be named {label}_{own}: rename one")
            parameters[f"{label}_{own}"] = domain
    symbols, shares = parameter_symbols(parameters), tuple(f"{k}_weight" for k in labels[:-1])
    rest = fn.hold(1 - total((1.0, symbols[share]) for share in shares))
    weights = dict(zip(labels, [*(symbols[share] for share in shares), rest], strict=True))
    renamed = {
        label: {s: symbols[f"{label}_{own}"] for own, s in family.symbols.items()}
        for label, family in components.items()
    }
    law = _law([(weights[k], components[k].law, renamed[k]) for k in labels])
    described = "; ".join(f"{k} has {f.description}" for k, f in components.items())
    mean = None
    if all(family.mean for family in components.values()):
        means = {k: substitute(f.mean, renamed[k]) for k, f in components.items() if f.mean}
        mean = total((1.0, weights[k] * means[k]) for k in labels)
    return Family(
        name,
        parameters,
        law,
        f"a mixture in which {described}",
        [name, "mixture", [[label, family.identity] for label, family in components.items()]],
        tuple(f"{k}_{own}" for k, f in components.items() for own in f.fixed),
        {f"{k}_{own}": value for k, f in components.items() for own, value in f.start.items()},
        mean,
        parts=tuple((f"{label}_", family) for label, family in components.items()),
        shares=shares,
        in_order=_in_order(components, weights, renamed),
        disorder=_disorder(components, renamed),
    )


def _law(parts: list[tuple[Expr, Law, dict[Expr, Expr]]]) -> Law:
    """Of each component: its weight, its law, and its parameters' symbols in the mixture."""
    lowers, uppers = zip(
        *((substitute(law.lower, own), substitute(law.upper, own)) for _, law, own in parts),
        strict=True,
    )
    lower, upper = reduce(fn.smaller, lowers), reduce(fn.larger, uppers)
    x = time_symbol(lower, upper)
    terms = []
    for (weight, law, own), ends in zip(parts, zip(lowers, uppers, strict=True), strict=True):
        log_cdf, log_sf, log_pdf = (
            substitute(e, own | {law.x: x}) for e in (law.log_cdf, law.log_sf, law.log_pdf)
        )
        placed = Law(x, ends[0], ends[1], log_cdf, log_sf, log_pdf, None)
        if ends != (lower, upper):
            placed = placed.guarded(always=True)
        terms.append([fn.log(weight) + e for e in (placed.log_cdf, placed.log_sf, placed.log_pdf)])
    log_cdf, log_sf, log_pdf = (fn.log_add(*column) for column in zip(*terms, strict=True))
    return Law(x, lower, upper, *from_smaller(log_cdf, log_sf), log_pdf, None)


def _medians(
    components: dict[str, Family], renamed: dict[str, dict[Expr, Expr]]
) -> Iterator[dict[str, Expr]]:
    """By label, for each set of two or more like components."""
    for identity in dict.fromkeys(repr(family.identity) for family in components.values()):
        alike = [k for k, family in components.items() if repr(family.identity) == identity]
        if len(alike) > 1:
            median = substitute(inverse_of(components[alike[0]].law), {HAZARD: const(math.log(2))})
            yield {k: substitute(median, renamed[k]) for k in alike}


def _disorder(components: dict[str, Family], renamed: dict[str, dict[Expr, Expr]]) -> Expr:
    """The sum of the squared relative excess of each median over that of the next like one."""
    terms = []
    for medians in _medians(components, renamed):
        for a, b in pairwise(medians.values()):
            excess = fn.hold(a - b) / (fn.absolute(a) + fn.absolute(b))
            terms.append((1.0, fn.where_below(b, a, excess * excess, 0)))
    return total(terms)


def _in_order(
    components: dict[str, Family], weights: dict[str, Expr], renamed: dict[str, dict[Expr, Expr]]
) -> dict[str, Expr]:
    """Each parameter of a component that has a like one, after a bubble sort by the medians."""
    found: dict[str, Expr] = {}
    for medians in _medians(components, renamed):
        alike = list(medians)
        family = components[alike[0]]
        rows = {k: [medians[k], weights[k], *renamed[k].values()] for k in alike}
        for a, b in list(pairwise(alike)) * (len(alike) - 1):
            test, pairs = (rows[b][0], rows[a][0]), list(zip(rows[a], rows[b], strict=True))
            rows[a] = [fn.where_below(*test, second, first) for first, second in pairs]
            rows[b] = [fn.where_below(*test, first, second) for first, second in pairs]
        for k in alike:
            names = [f"{k}_{own}" for own in ("weight", *family.parameters)]
            found |= dict(zip(names, rows[k][1:], strict=True))
    found.pop(f"{list(components)[-1]}_weight", None)
    return found
