"""What holds for every method: the same bits in any block, and refusal where it is not valid."""

import numpy as np
import pytest
from methods.harness import DESIGNS, WEIBULL, study
from numpy.testing import assert_array_equal

from mcstudy.errors import InputError
from mcstudy.methods.catalogue import METHODS
from mcstudy.methods.exponential.regions import KINDS
from mcstudy.methods.point import INTERVALS
from mcstudy.records import FIRST_FAILURE, join

SHIFTED = {"family": "exponential2", "location": 1, "scale": 2}
COMPOUND = {"family": "iw_geometric", "alpha": 1, "beta": 2, "theta": 0.5}
SCARCE = {"censoring": "type1", "n": 9, "time": 1}  # some samples have no estimate
ANY_SCHEME = [
    {"name": ["mps", "ls", "wls", "cvm", "ad", "percentile", "lindley"]},
    {"name": "mle", "interval": ["wald", "log-wald", "profile"]},
    {"name": "mle", "interval": [i for i in INTERVALS if "boot" in i], "resamples": 21},
    {"name": "mps", "bias_correction": True, "resamples": 21},
    {"name": "bayes", "draws": 99, "loss": ["squared", "linex(1)"], "interval": "hpd"},
    {"name": "bayes", "draws": 99, "sampler": "metropolis", "label": "chain"},
    {"name": "tierney-kadane"},
    {"name": "e-bayes", "prior": "gamma(1, b)", "hyperprior": {"b": "uniform(0, 1)"}},
    {"name": "test", "kind": ["lr", "wald"], "null": {"shape": 1}},
    {"name": "test", "kind": "ks", "resamples": 21},
    {"name": "select", "families": ["weibull", "gamma", "lomax"]},
    {"name": "mle", "family": "gamma"},
    {"name": ["kolmogorov", "rrx", "rry", "kaplan-meier", "nelson-aalen"]},
    {
        "name": "formula",
        "estimates": {"shape": "chain(shape)", "scale": "mean(x^shape)^(1/shape)"},
        "interval": "bootstrap",
        "resamples": 21,
    },
]
KNOWN = {"known": ["location"]}
STUDIES = {
    "complete": (
        WEIBULL,
        DESIGNS["complete"],
        [
            *ANY_SCHEME,
            {"name": ["moments", "lmoments", "menon", "rad", "lad", "ad2l", "msad", "msald"]},
            {"name": "test", "kind": ["w_star", "a_star"], "resamples": 21},
            {"name": "umvue", "known": ["shape"]},
        ],
        ["scale", "sf(1)", "mean", "cdf(x)"],
    ),
    "scarce": (WEIBULL, SCARCE, ANY_SCHEME, ["shape", "sf(1)"]),
    "compound": (
        COMPOUND,
        DESIGNS["random"],
        [{"name": ["mle", "em"], "interval": ["wald", "profile"]}, {"name": "bayes", "draws": 99}],
        ["theta", "median"],
    ),
    "pivotal": (
        SHIFTED,
        DESIGNS["progressive"],
        [
            {"name": "mle", "interval": "exact"},
            {"name": "region", "kind": list(KINDS)},
            {"name": "shrinkage", "guess": 2} | KNOWN,
            {"name": ["empirical-bayes", "empirical-shrinkage"]} | KNOWN,
            {"name": "bayes", "draws": 99} | KNOWN,
        ],
        ["scale", "sf(2)"],
    ),
    "joint": (
        SHIFTED,
        DESIGNS["random"],
        [
            {
                "name": [
                    "mle",
                    "joint-mle",
                    "joint-moments",
                    "joint-lmoments",
                    "joint-ls",
                    "joint-wls",
                ]
            },
            {"name": "joint-bayes", "draws": 99},
            {"name": "longest-time", "estimands": ["scale"]},
        ],
        ["location", "scale", "censor_scale", "mean"],
    ),
}


def test_every_method_is_in_some_study():
    entries = [entry for _, _, methods, _ in STUDIES.values() for entry in methods]
    assert {name for entry in entries for name in np.atleast_1d(entry["name"])} == set(METHODS)


@pytest.mark.parametrize("name", STUDIES)
def test_a_replicates_bits_depend_on_neither_its_block_nor_the_other_methods(name):
    model, sample, methods, estimands = STUDIES[name]
    loaded = study(model, sample, methods, estimands=estimands)
    designs = loaded.design.cells[0].methods
    together = loaded.compute(0, range(len(designs))[::-1], 0, 40)[::-1]
    for k, (design, whole) in enumerate(zip(designs, together, strict=True)):
        splits = ((0, 1), (1, 4), (4, 13), (13, 14), (14, 40))
        parts = join([loaded.compute(0, [k], *split)[0] for split in splits])
        failed = whole.status >= FIRST_FAILURE
        assert_array_equal(parts.status, whole.status, design.label)
        assert not failed.all()
        for column, values in whole.columns.items():
            assert_array_equal(parts.columns[column], values, f"{design.label}: {column}")
            assert np.isnan(values[:, failed]).all()


@pytest.mark.parametrize(
    ("model", "design", "method", "message"),
    [
        (WEIBULL, "type2", {"name": "moments"}, "needs complete samples"),
        (WEIBULL, "type2", {"name": "lmoments"}, "needs complete samples"),
        (SHIFTED, "complete", {"name": "menon"}, "the weibull family"),
        (WEIBULL, "complete", {"name": "em"}, "needs a compound family"),
        (COMPOUND | {"family": "iw_poisson", "theta": -1}, "type2", {"name": "em"}, "theta > 0"),
        (WEIBULL, "complete", {"name": "ls", "interval": "wald"}, "needs standard errors"),
        (WEIBULL, "complete", {"name": "mps", "interval": "profile"}, "go with mle"),
        (WEIBULL, "complete", {"name": "mle", "interval": "exact"}, "no exact pivot"),
        (SHIFTED, "type1", {"name": "mle", "interval": "exact"}, "fixed number of failures"),
        (SHIFTED, "complete", {"name": "mle", "interval": "profile"}, "not chi-square"),
        (SHIFTED, "complete", {"name": "lindley"}, "regular likelihood"),
        (WEIBULL, "complete", {"name": "lindley", "loss": "absolute"}, "not the median"),
        (WEIBULL, "complete", {"name": "umvue"}, "one unknown parameter"),
        (SHIFTED, "random", {"name": "umvue"} | KNOWN, "fixed number of failures"),
        (SHIFTED, "double", {"name": "umvue"} | KNOWN, "right-censored samples"),
        (SHIFTED, "type2", {"name": "shrinkage"} | KNOWN, "guess is missing"),
        (SHIFTED, "type2", {"name": "empirical-bayes", "loss": "squared"} | KNOWN, "entropy"),
        (WEIBULL, "type2", {"name": "empirical-bayes", "known": ["shape"]}, "exponential scale"),
        (WEIBULL, "complete", {"name": "region"}, "exponential2 family"),
        (SHIFTED, "random", {"name": "region"}, "fixed number of failures"),
        (SHIFTED, "type2", {"name": "joint-mle"}, 'censoring = "random"'),
        (WEIBULL, "type2", {"name": "test", "kind": "a_star"}, "needs complete samples"),
        (SHIFTED, "type2", {"name": "test", "null": {"location": 1}}, "not chi-square"),
        (
            COMPOUND,
            "type2",
            {"name": "test", "kind": "wald", "null": {"theta": 0}},
            "not chi-square",
        ),
        (WEIBULL, "type2", {"name": "test", "null": {"shape": -1}}, "must be positive"),
        (WEIBULL, "type2", {"name": "select", "families": ["gamma"]}, "at least two"),
        (SHIFTED, "type2", {"name": "select", "families": ["gamma", "lomax"]} | KNOWN, "no place"),
        (WEIBULL, "type2", {"name": "bayes", "prior": "gamma(1)"}, r"gamma\(shape, rate\)"),
        (WEIBULL, "type2", {"name": "bayes", "prior": "uniform(-2, -1)"}, "no weight"),
        (WEIBULL, "type2", {"name": "mle", "family": "gamma"}, "not comparable"),
        (WEIBULL, "type2", {"name": "mle", "known": ["shape", "scale"]}, "no parameter"),
    ],
)
def test_a_method_is_refused_where_it_is_not_valid(model, design, method, message):
    with pytest.raises(InputError, match=message):
        study(model, DESIGNS[design], method)
