"""The minimum-distance estimators, each as the formula that a user could have written.

Least squares is from Swain, Venkatraman and Wilson (1988), Journal of Statistical Computation and
Simulation 29, 271-297. The tail-weighted Anderson-Darling distances are from Luceno (2006),
Computational Statistics & Data Analysis 51, 904-917, whose minimum Kolmogorov distance is taken
here from the Kaplan-Meier curve, up to the last recorded time. Each is up to an added constant.
"""

from functools import cache
from typing import NamedTuple

from mcstudy.errors import InputError
from mcstudy.methods.base import Estimator, Setting
from mcstudy.methods.estimators.formulas.criterion import Criterion
from mcstudy.methods.estimators.formulas.language import Reader
from mcstudy.methods.estimators.formulas.minimum import minimiser
from mcstudy.methods.estimators.strata import is_complete
from mcstudy.symbolic.expr import symbol


class Distance(NamedTuple):
    description: str
    formula: str
    censored: bool = True  # whether it has a form for censored samples


_WEIGHTED = "sum((F - mean_rank)^2 / rank_variance)"
# The factors give each sum the curvature that the search expects: that of ad, or else that of ls.
DISTANCES = {
    "ls": Distance("least squares on the cdf", "sum((F - mean_rank)^2)"),
    "wls": Distance("weighted least squares on the cdf", f"{_WEIGHTED} / (5 * n)"),
    "cvm": Distance("minimum Cramer-von Mises distance", "sum((F - mid_rank)^2)"),
    "ad": Distance(
        "minimum Anderson-Darling distance", "-2 * sum(mid_rank*log(F) + (1 - mid_rank)*log(S))"
    ),
    "rad": Distance(
        "minimum right-tail Anderson-Darling distance",
        "-2 * sum(F + (1 - mid_rank) * log(S))",
        censored=False,
    ),
    "lad": Distance(
        "minimum left-tail Anderson-Darling distance",
        "2 * sum(F - mid_rank * log(F))",
        censored=False,
    ),
    "ad2l": Distance(
        "minimum second-order left-tail Anderson-Darling distance",
        "2 * sum(log(F) + mid_rank / F)",
        censored=False,
    ),
    "kolmogorov": Distance(
        "minimum Kolmogorov distance",
        "max(max(max(edf - F, F - edf_before)), F(last_time) - max(edf))",
    ),
    "msad": Distance(
        "minimum spacing absolute distance",
        "sum(abs(F - F(x(i-1)) - 1/(n+1))) + abs(S(x(n)) - 1/(n+1))",
        censored=False,
    ),
    "msald": Distance(
        "minimum spacing absolute-log distance",
        "sum(abs(log((n+1) * (F - F(x(i-1)))))) + abs(log((n+1) * S(x(n))))",
        censored=False,
    ),
}


@cache
def _read(formula: str, positions: str) -> Criterion:
    reader = Reader({"position": symbol(f"#position {positions}", 0, 1)})
    return Criterion(reader, reader(formula))


def minimising(
    formula: str, setting: Setting, positions: str = "mean", sized: bool = True
) -> Estimator:
    """The formula may read `position`, the plotting position of that kind."""
    return minimiser(_read(formula, positions), setting, sized)


def distance(setting: Setting, kind: str) -> Estimator:
    if not (DISTANCES[kind].censored or is_complete(setting)):
        raise InputError(
            f"{kind} needs complete samples: under censoring use ad, cvm, kolmogorov or mps, "
            'or write the form that you mean, with name = "formula"'
        )
    if kind == "wls" and not setting.model.is_family:  # strata are weighed against each other too
        return minimising(_WEIGHTED, setting, sized=False)
    return minimising(DISTANCES[kind].formula, setting)
