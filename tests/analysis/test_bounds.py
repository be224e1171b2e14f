"""The asymptotic variance and the efficiency, as measures."""

import numpy as np
import pytest

import mcstudy


def test_the_exponentials_mean_attains_the_bound_and_a_wrong_model_has_none(tmp_path):
    study = {
        "replicates": 4000,
        "estimands": ["mean"],
        "measures": ["variance", "asymptotic_variance", "efficiency"],
        "model": {"family": "weibull", "shape": 1, "scale": 2},
        "sample": {"censoring": "progressive", "removals": "3, 0*8, 2"},
        "method": [
            {"name": "mle", "label": "known", "known": ["shape"]},
            {"name": "mle", "label": "wrong", "known": {"shape": 2}},
        ],
    }
    results = mcstudy.run(study, out=tmp_path / "out", jobs=1, quiet=True)
    rows = results.summary(study["measures"]).set_index(["method", "measure"])
    assert rows.value["known", "asymptotic_variance"] == pytest.approx(4 / 10)
    assert (
        np.abs(rows.value["known", "efficiency"] - 1) < 4 * rows.mcse["known", "efficiency"] < 0.15
    )
    assert list(rows.loc["wrong"].index) == ["variance"]
    assert "Asymptotic variance" in str(results.table())
