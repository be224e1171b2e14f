"""Probabilities that involve several lifetimes, each as an expression.

    P(X < Y)     = integral of S_Y f_X              P(X < Y < Z) = integral of F_X S_Z f_Y
    R(s, k)      = integral of P(Binomial(k, S_Y) >= s) f_X, for s of k strengths Y above a stress X
    incidence(t) = integral up to t of a cause's sub-density

With proportional hazards, H_X = r H_Y, they have closed forms: R(s, k) = 1 - the product over j
from s to k of j / (j + r), and a cause's incidence is its share of the hazard times the unit's cdf.

Bhattacharyya and Johnson (1974), Journal of the American Statistical Association 69, 966-970.
"""

import math

from mcstudy.errors import InputError
from mcstudy.families.improper import has_cure
from mcstudy.families.population import Population
from mcstudy.models.specification import Specification
from mcstudy.models.subjects import Arguments, component_named, law_of, placed, subject_name
from mcstudy.models.summaries import Summaries, curve, variable
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import INF, ONE, ZERO, Expr, const, product, total

_MOST_COMPONENTS = 100  # of a system: each is a term of the integrand
_USAGE = "write prob(stress < strength), with the names of groups, or prob(CAUSE)"


def probability(specification: Specification, summaries: Summaries, given: Arguments) -> Expr:
    if given.of and not given.plain:
        return incidence(specification, summaries, given, None)
    if given.of or len(given.plain) != 1 or not 2 <= len(order := _order(given.plain[0])) <= 3:
        raise InputError(_USAGE)
    covariates = dict(given.keywords)
    sizes = [covariates.pop(n, None) for n in ("s", "k") if n not in specification.covariates]
    s, k = _system(sizes)
    laws = [law_of(specification, name, covariates) for name in order]
    x = variable(laws)
    if len(laws) == 3:
        if k > 1:
            raise InputError(
                "s and k go with two groups, as in prob(stress < strength, s = 1, k = 3)"
            )
        parts = (curve(kind, law, x) for kind, law in zip(("cdf", "pdf", "sf"), laws, strict=True))
        return summaries.integral(product((e, 1) for e in parts), laws)
    stress, strength = laws
    if (log_ratio := _log_hazard_ratio(stress, strength)) is not None:
        return -fn.expm1(
            -total((1.0, fn.softplus(log_ratio - math.log(j))) for j in range(s, k + 1))
        )
    above, below = (curve(kind, strength, x) for kind in ("sf", "cdf"))
    holds = total(
        (float(math.comb(k, j)), product([(above, j), (below, k - j)])) for j in range(s, k + 1)
    )
    return summaries.integral(holds * curve("pdf", stress, x), laws)


def incidence(
    specification: Specification, summaries: Summaries, given: Arguments, time: Expr | None
) -> Expr:
    """The probability of failing from a cause by `time`, or ever."""
    component = component_named(specification, given.of)
    if not (component and component.cause):
        raise InputError(f"it needs a cause: {_USAGE}, or incidence(CAUSE, 10)")
    rivals = specification.of_group(component.group)
    laws = [law_of(specification, c.name, given.keywords) for c in rivals]
    unit = placed(
        specification, specification.unit(component.group, cause=component.cause), given.keywords
    )
    log_ratios = [_log_hazard_ratio(law, laws[rivals.index(component)]) for law in laws]
    if None not in log_ratios:
        share = 1 / fn.hold(total((1.0, fn.exp(e)) for e in log_ratios if e))
        whole = law_of(specification, component.group, given.keywords)
        return share if time is None else share * curve("cdf", whole, time)
    return summaries.integral(curve("pdf", unit, variable(laws)), laws, None, time)


def _order(e: Expr) -> list[str]:
    """The names in a chain of comparisons, the least first; none if it is anything else."""
    pairs = []
    while e.op == "where":
        a, b, then, otherwise = e.args
        if ZERO not in (then, otherwise):
            return []
        pairs.append((a, b) if otherwise == ZERO else (b, a))
        e = then if otherwise == ZERO else otherwise
    if e != ONE or not pairs:
        return []
    highs = [high for _, high in pairs]
    pairs.sort(key=lambda pair: pair[0] in highs)
    chain = [pairs[0][0], *(high for _, high in pairs)]
    names = [name for name in map(subject_name, chain) if name is not None]
    linked = [low for low, _ in pairs] == chain[:-1]
    return names if linked and len(set(names)) == len(chain) else []


def _system(sizes: list[Expr | None]) -> tuple[int, int]:
    if not any(sizes):
        return 1, 1
    whole = [e.data for e in sizes if e and e.op == "const" and e.data.is_integer()]
    if len(whole) != 2 or not 1 <= whole[0] <= whole[1] <= _MOST_COMPONENTS:
        raise InputError(
            f"give whole numbers with 1 <= s <= k <= {_MOST_COMPONENTS}, "
            "as in prob(stress < strength, s = 2, k = 4)"
        )
    return int(whole[0]), int(whole[1])


def _log_hazard_ratio(first: Population, second: Population) -> Expr | None:
    """log(H_first / H_second), if it is the same at all positive times."""
    laws = first, second
    if any(
        (p.family.law.lower, p.family.law.upper) != (ZERO, const(INF)) or has_cure(p.family)
        for p in laws
    ):
        return None
    x = variable(laws)
    one, other = (p.express(fn.log(p.family.law.cumulative_hazard), x) for p in laws)
    constant = x.data not in (gap := one - other).symbols or Derivative(x)(gap) == ZERO
    return substitute(gap, {x: ONE}) if constant else None
