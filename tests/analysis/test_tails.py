"""Warnings of infinite moments, on estimators whose moments are known exactly."""

import numpy as np
import pytest
from simulated import Held, estimates_of, method_of, one_cell

import mcstudy
from mcstudy import Results
from mcstudy.analysis.gathering import gather
from mcstudy.analysis.request import make_request
from mcstudy.output.footnotes import Doubts
from mcstudy.records import CellDesign, Design, Status, Target

INF, NAN = np.inf, np.nan


def rate(n, power=1):
    """The MLE of an exponential rate, or a power of it, has moments below the order n / power."""
    return lambda rng, size: (n / rng.gamma(n, 1, size)) ** power


def student(df):
    return lambda rng, size: 1 + rng.standard_t(df, size)


NO_MEAN = [rate(1), rate(2, 2), student(1)]
NO_VARIANCE = [rate(2), rate(3, 2), rate(4, 2), student(1.5), student(2)]
FOUR_MOMENTS = [rate(10), rate(20), rate(50), student(8), student(1000)]


class Tallied:
    """The same results, as keep = "summary" holds them."""

    def __init__(self, held):
        self._gathered = list(gather(held, make_request(held.design)))
        self.design = Design(**vars(held.design) | {"keep": "summary"})

    def tallies(self):
        return [(one.cell, {"a": one.tally}) for one in self._gathered]


def warned(estimators, measure, replicates, tallied=False, studies=60):
    """The share of studies in which the figure has a warning."""
    rng, methods = np.random.default_rng(3), (method_of("a", Target("t", 1.0)),)
    drawn = [draw(rng, replicates) for draw in estimators for _ in range(studies)]
    cells = tuple(CellDesign(k, str(k), {}, methods) for k in range(1, len(drawn) + 1))
    held = {
        cell.number: {"a": estimates_of(estimate=x)} for cell, x in zip(cells, drawn, strict=True)
    }
    source = Held(Design("", 0, replicates, 0.95, cells), held, block=700)
    summary = Results(Tallied(source) if tallied else source)._summaries.any()
    return np.mean([bool(note) for note in map(Doubts(summary).about, summary.rows([measure]))])


@pytest.mark.parametrize("tallied", [False, True])
@pytest.mark.parametrize("replicates", [1000, 10_000])
def test_few_infinite_moments_are_missed_and_few_finite_ones_doubted(replicates, tallied):
    assert warned(NO_VARIANCE, "mse", replicates, tallied) > (0.92 if tallied else 0.96)
    assert warned(NO_MEAN, "bias", replicates, tallied) > 0.92
    assert warned(FOUR_MOMENTS, "mse", replicates, tallied) < 0.03
    assert warned(FOUR_MOMENTS, "bias", replicates, tallied) == 0


def notes_at(table):
    meanings = dict(table.footnotes)
    return [
        [(entry.text, " ".join(map(meanings.get, entry.marks))) for entry in row[table.stubs :]]
        for row in table.rows
    ]


def test_theory_says_which_moments_are_infinite():
    study = {
        "replicates": 20,
        "estimands": {"rate": "1/scale"},
        "model": {"family": "exponential", "scale": 1e6},
        "sample": {"n": [1, 2, 3]},
    }
    table = mcstudy.run(study).table(measures="bias,mse")
    said = [["By theory" in note for _, note in row[::2]] for row in notes_at(table)]
    assert said == [[True, True], [False, True], [False, False]]
    assert [row[-1][0] == "inf" for row in notes_at(table)] == [True, True, False]


@pytest.mark.parametrize(("other", "bias"), [(3, "inf"), (-INF, "-")])
def test_infinite_estimates_are_shown_and_their_intervals_counted(other, bias):
    own = estimates_of(estimate=[1, INF, other, 2], lower=[0, 0, INF, 0], upper=[2, INF, INF, 2])
    results = Results(one_cell(1.0, block=2, design={"losses": ("linex(1)",)}, a=own))
    (row,) = notes_at(results.table(measures="bias,mse,emp_se,risk,width,coverage"))
    assert [text for text, _ in row[:5]] == [bias, "inf", "inf", "inf", "inf"]
    assert all("infinite" in note and "left out" not in note for _, note in row[:5])
    assert results.summary("coverage")[["value", "used"]].values.tolist() == [[0.75, 4]]
    assert "Some estimates are infinite" in results.notes()[-1]


def test_an_estimand_that_never_has_an_estimate_keeps_its_row():
    limits = {"lower": [[0, 0], [0, 0]], "upper": [[2, 2], [2, 0.5]]}
    status = [Status.UNSTABLE, Status.LOCAL_MAXIMUM]
    own = estimates_of(status, estimate=[[1, 2], [NAN, NAN]], **limits)
    results = Results(one_cell(targets=[Target("a", 1.0), Target("b", 1.0)], m=own))
    ((bias, coverage),) = notes_at(results.table(measures="bias,coverage", where={"estimand": "b"}))
    assert bias[0] == "-" and "2 of 2 replicates left out (2 without a value)" in bias[1]
    assert coverage[0] == "0.5" and "1 fit at a local maximum" in coverage[1]
    listed = results.summary().set_index("measure").value
    assert list(listed["unstable_rate"]) == list(listed["local_maximum_rate"]) == [0.5, 0.5]
