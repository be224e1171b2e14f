"""A method that rests on a corrected estimator is corrected too, and no other is."""

from mcstudy.methods import revisions
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.study.loading import load_study

STUDY = {
    "model": {"family": "weibull", "shape": 1.5, "scale": 2},
    "sample": {"n": 20},
    "method": [
        {"name": ["mle", "mps", "percentile", "menon"]},
        {"name": "lindley", "prior": {"shape": "gamma(1, 1)", "scale": "gamma(1, 1)"}},
        {"name": "select", "families": ["exponential", "weibull"]},
    ],
}


def keys():
    return {method.label: method.key for method in load_study(STUDY).design.cells[0].methods}


def test_a_correction_to_the_search_reaches_just_the_methods_that_rest_on_it(monkeypatch):
    before, original = keys(), Maximiser.__init__

    def corrected(self, *arguments, **options):
        original(self, *arguments, **options)
        self.corrections += (revisions.Correction("made up", ""),)

    monkeypatch.setattr(Maximiser, "__init__", corrected)
    assert [label for label, key in keys().items() if key == before[label]] == ["menon"]


def test_each_correction_has_a_name_of_its_own():
    found = [one for one in vars(revisions).values() if isinstance(one, revisions.Correction)]
    assert len(revisions.declared()) == len(found)
