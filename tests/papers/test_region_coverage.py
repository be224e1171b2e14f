"""All seven regions cover at their level, and the minimum-area one is the smallest."""

import numpy as np
import pytest

import mcstudy
from mcstudy.methods.exponential.regions import KINDS

REPLICATES = 20_000


def summary(sizes, level, replicates):
    study = {
        "replicates": replicates,
        "level": level,
        "model": {"family": "exponential2", "location": -3, "scale": 1},
        "sample": {"n": sizes},
        "method": [{"name": "region", "kind": kind, "label": kind} for kind in KINDS],
    }
    return mcstudy.run(study, quiet=True).summary(["coverage", "area"])


@pytest.mark.parametrize("level", [0.95, 0.5])
def test_coverage_from_3_to_1000(level):
    sizes = [3, 4, 5, 7, 13, 30, 100, 1000]
    found = summary(sizes, level, REPLICATES)
    coverage = found[found.measure == "coverage"].value
    assert len(coverage) == 7 * len(sizes)
    assert np.abs(coverage - level).max() < 4 * np.sqrt(level * (1 - level) / REPLICATES)
    areas = found[found.measure == "area"].pivot(index="n", columns="method", values="value")
    assert set(areas.idxmin(axis=1)) == {"minimum-area"}


def test_the_smallest_mean_areas_are_those_computed_independently():
    found = summary([5, 10, 20, 50, 100], 0.95, 10)
    exact = found[(found.measure == "area") & (found.method == "minimum-area")].exact
    assert list(exact) == pytest.approx([4.06247, 0.75765, 0.20573, 0.04508, 0.01523], abs=1e-5)
