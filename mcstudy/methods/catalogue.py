"""The methods by name. To add one, write its class and give it a line in METHODS."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from mcstudy.formulas.keys import Keys
from mcstudy.methods import nonparametric, point
from mcstudy.methods.base import Estimator, Method, Setting
from mcstudy.methods.bayes import expansion, expected
from mcstudy.methods.bayes import method as bayes
from mcstudy.methods.bayes.lindley import Lindley
from mcstudy.methods.bayes.tierney_kadane import TierneyKadane
from mcstudy.methods.estimators.components import by_components
from mcstudy.methods.estimators.distances import DISTANCES, distance
from mcstudy.methods.estimators.em import em
from mcstudy.methods.estimators.matching import LMoments, Moments
from mcstudy.methods.estimators.menon import Menon
from mcstudy.methods.estimators.mle import mle
from mcstudy.methods.estimators.positions import POSITIONS
from mcstudy.methods.estimators.rank_regression import percentile, rank_regression
from mcstudy.methods.estimators.spacings import Spacings
from mcstudy.methods.exponential.joint import Joint, LongestTime
from mcstudy.methods.exponential.joint_bayes import joint_bayes
from mcstudy.methods.exponential.regions import RegionMethod
from mcstudy.methods.exponential.sufficient import Shrinkage, Umvue
from mcstudy.methods.formula import method as formula
from mcstudy.methods.testing.hypotheses import Test
from mcstudy.methods.testing.selection import Selection
from mcstudy.sampling.sections import ALL_KINDS, RANKED_KINDS, Kind


class Entry(NamedTuple):
    description: str
    keys: tuple[str, ...]
    make: Callable[[Setting, Keys], Method]
    kinds: frozenset[Kind] = RANKED_KINDS  # of observation, that it understands

    def build(self, setting: Setting, keys: Keys) -> Method:
        """Raises InputError where the method is not valid."""
        setting.require(self.kinds)
        return self.make(setting, keys)


_ESTIMATORS: dict[str, tuple[str, Callable[[Setting], Estimator]]] = {
    "mle": ("maximum likelihood", mle),
    "em": ("maximum likelihood by accelerated EM, with Louis's standard errors", em),
    "mps": ("maximum product of spacings", Spacings),
    **{name: (own.description, partial(distance, kind=name)) for name, own in DISTANCES.items()},
    "percentile": ("least squares on the quantiles", percentile),
    "moments": ("the method of moments", Moments),
    "lmoments": ("the method of L-moments", LMoments),
    "menon": ("Menon's Weibull estimator, from the moments of the log times", Menon),
}


def _point(name: str, make: Callable[[Setting], Estimator], setting: Setting, keys: Keys) -> Method:
    whole = setting.model.is_family or name == "mle"
    estimator = make(setting) if whole else by_components(setting, make, make)
    return point.PointMethod(name, estimator, setting, keys)


def _regression(on: str, setting: Setting, keys: Keys) -> Method:
    positions = keys.choice("positions", POSITIONS, "median")
    make = partial(rank_regression, on=on, positions=positions)
    return _point(f"rr{on} {positions}", make, setting, keys)


def _formula(setting: Setting, keys: Keys) -> Method:
    others = {name: entry.build for name, entry in METHODS.items() if name not in _NO_ESTIMATES}
    return formula.Formula(setting, keys, others)


_NO_ESTIMATES = ("formula", "region", "test", "select")
_OF_TOTAL = RANKED_KINDS | {Kind.RECORD}  # these have a total time on test

METHODS: dict[str, Entry] = {
    **{
        name: Entry(
            text,
            point.KEYS,
            partial(_point, name, make),
            ALL_KINDS if name == "mle" else RANKED_KINDS,
        )
        for name, (text, make) in _ESTIMATORS.items()
    },
    **{
        f"rr{on}": Entry(
            f"rank regression on {on.upper()}", ("positions", *point.KEYS), partial(_regression, on)
        )
        for on in "xy"
    },
    "formula": Entry(
        "an estimator of your own: formulas for the estimates, or one to minimise",
        formula.KEYS,
        _formula,
        ALL_KINDS,
    ),
    **{
        name: Entry(
            f"the {name.title()} curve, which assumes no family",
            ("interval",),
            partial(nonparametric.ProductLimit, product=name == "kaplan-meier"),
            nonparametric.KINDS,
        )
        for name in ("kaplan-meier", "nelson-aalen")
    },
    "bayes": Entry(
        "Bayes, by closed forms, adaptive quadrature or Metropolis",
        (*bayes.KEYS, *bayes.SAMPLER_KEYS),
        bayes.Bayes,
        ALL_KINDS,
    ),
    "lindley": Entry("Bayes, by Lindley's approximation", expansion.KEYS, Lindley, ALL_KINDS),
    "tierney-kadane": Entry(
        "Bayes, by Tierney and Kadane's approximation", expansion.KEYS, TierneyKadane, ALL_KINDS
    ),
    "e-bayes": Entry(
        "E-Bayes: the Bayes estimate, averaged over a hyperprior",
        expected.KEYS,
        expected.ExpectedBayes,
        ALL_KINDS,
    ),
    "umvue": Entry("the uniformly minimum-variance unbiased estimator", (), Umvue, _OF_TOTAL),
    "shrinkage": Entry(
        "Bayes shrinkage of an exponential scale towards a guess",
        ("guess", "prior", "loss"),
        partial(Shrinkage, kind="shrinkage"),
        _OF_TOTAL,
    ),
    **{
        kind: Entry(
            f"{text} for an exponential scale", ("loss",), partial(Shrinkage, kind=kind), _OF_TOTAL
        )
        for kind, text in (
            ("empirical-bayes", "empirical Bayes"),
            ("empirical-shrinkage", "empirical Bayes shrinkage"),
        )
    },
    "region": Entry(
        "a joint confidence region for the two-parameter exponential", ("kind",), RegionMethod
    ),
    **{
        f"joint-{kind}": Entry(
            f"{_ESTIMATORS[kind][0]}, with the exponential censoring law",
            (),
            partial(Joint, kind=kind),
        )
        for kind in ("mle", "moments", "lmoments", "ls", "wls")
    },
    "joint-bayes": Entry("Bayes, with the exponential censoring law", bayes.KEYS, joint_bayes),
    "longest-time": Entry(
        "the last recorded time, as an estimate of the expected test time", (), LongestTime
    ),
    "test": Entry(
        "a likelihood-ratio, Wald or goodness-of-fit test",
        ("kind", "null", "equal", "resamples"),
        Test,
        ALL_KINDS,
    ),
    "select": Entry(
        "the family that an information criterion picks",
        ("families", "criterion"),
        Selection,
        ALL_KINDS,
    ),
}
