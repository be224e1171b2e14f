"""Stored replicates are found by the keys of their cell and method."""

import numpy as np
import pytest
from study_dicts import WEIBULL, estimates, load

OWN = {"parameters": {"rate": "positive"}, "sf": "exp(-rate * x)"}
OTHER = OWN | {"sf": "exp(-rate * x^2)"}
BAYES = {"name": "bayes", "prior": "gamma(2, 1)", "draws": 200}


def keys(**changes):
    cell = load(**changes).design.cells[0]
    return cell.key, cell.methods[0].key


def own(definition, **changes):
    return {"family": {"own": definition}, **changes}


def censored_by(scale, family="exponential", parameter="scale"):
    return {"n": 9, "censoring": "random", "censor": {"family": family, parameter: scale}}


OWN_MODEL = {"model": {"family": "own", "rate": 1}}
OWN_FIT = {"method": {"name": "mle", "family": "own"}, "estimands": ["median"]}
OWN_CHOICE = {"method": {"name": "select", "families": ["weibull", "own"]}}
OWN_CENSOR = {"sample": censored_by(1, "own", "rate")}


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"seed": 7.0, "model": WEIBULL | {"scale": 2.0}, "sample": {"n": 12.0}}),
        ({}, {"model": {"Scale": "4/2", "SHAPE": 1.5, "Family": "Weibull"}}),
        ({}, {"sample": [{"censoring": "complete", "N": 12}]}),
        ({}, {"method": {"name": "MLE", "label": "other", "interval": "wald", "level": 0.95}}),
        ({}, {"title": "t", "replicates": 5, "measures": ["mse"], "loss": "linex(1)"}),
        ({}, {"estimands": ["shape", "scale"], "family": {"unused": OWN}}),
        ({"sample": censored_by(3)}, {"sample": censored_by(3.0)}),
        ({"method": BAYES}, {"method": BAYES | {"prior": "Gamma(scale, 1.0)", "draws": 200.0}}),
        (
            {"method": {"name": "mle", "known": ["scale"]}},
            {"method": {"name": "mle", "known": {"scale": 2}}},
        ),
        (
            {"sample": {"censoring": "progressive", "removals": "0*3, 2"}},
            {"sample": {"censoring": "progressive", "removals": [0, 0, 0, 2.0], "n": 6}},
        ),
        (own(OWN, **OWN_MODEL), own(OWN | {"sf": "exp( -rate*x )"}, **OWN_MODEL)),
    ],
)
def test_the_same_content_written_another_way_has_the_same_keys(one, other):
    assert keys(**one) == keys(**other)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"seed": 8}),
        ({}, {"model": WEIBULL | {"shape": 1.5000000000000002}}),
        ({}, {"model": WEIBULL | {"family": "loglogistic"}}),
        ({}, {"sample": {"n": 13}}),
        ({}, {"level": 0.9}),
        ({}, {"method": {"name": "mps"}}),
        ({}, {"method": {"name": "mle", "interval": "log-wald"}}),
        ({}, {"method": {"name": "mle", "bias_correction": True}}),
        ({"sample": censored_by(3)}, {"sample": censored_by(4)}),
        ({"estimands": {"r": "sf(1)"}}, {"estimands": {"r": "sf(2)"}}),
        ({"method": BAYES}, {"method": BAYES | {"prior": "gamma(2, 2)"}}),
        ({"method": BAYES}, {"method": BAYES | {"loss": "linex(1)"}}),
        ({"method": BAYES}, {"method": BAYES | {"draws": 201}}),
        ({"method": BAYES}, {"method": BAYES | {"burn_in": 10}}),
        (
            {"method": {"name": "mle", "known": {"shape": 1}}},
            {"method": {"name": "mle", "known": {"shape": 2}}},
        ),
        (
            {"method": {"name": "mle", "interval": "bootstrap"}},
            {"method": {"name": "mle", "interval": "bootstrap", "resamples": 99}},
        ),
        (
            {"method": {"name": "test", "null": {"shape": 1}}},
            {"method": {"name": "test", "null": {"shape": 2}}},
        ),
        *(
            (own(OWN, **use), own(OTHER, **use))
            for use in (OWN_MODEL, OWN_FIT, OWN_CHOICE, OWN_CENSOR)
        ),
        *(
            (own(OWN, **use), own(OWN | {"start": {"rate": 9}}, **use))
            for use in (OWN_MODEL, OWN_FIT, OWN_CHOICE)
        ),
    ],
)
def test_a_change_that_may_alter_the_numbers_changes_a_key(one, other):
    assert keys(**one) != keys(**other)


def test_other_content_of_the_file_changes_no_number():
    boot = {"name": "mle", "interval": "bootstrap", "resamples": 20, "label": "boot"}
    alone = load(method=boot).compute(0, [0], 0, 6)[0]
    crowded = load(
        model=[{"family": "exponential", "scale": 1}, WEIBULL],
        sample={"n": [5, 12]},
        method=[{"name": "mps"}, boot | {"resamples": 30, "label": "more"}, boot],
        estimands=["shape", "scale", "mean"],
    ).compute(3, [0, 1, 2], 0, 6)[2]
    for name, values in alone.columns.items():
        np.testing.assert_array_equal(crowded.columns[name][:2], values)


def test_seeds_and_cells_have_random_numbers_of_their_own():
    # The MLE of the shape does not depend on the scale, so shared numbers would show.
    study = load(model=WEIBULL | {"scale": [2, 3]})
    shapes = [estimates(study, 0)[0], estimates(study, 1)[0], estimates(load(seed=8))[0]]
    assert len(np.unique(np.round(shapes, 6))) == 24
