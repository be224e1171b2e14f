"""Maximum likelihood with Wald intervals, for every family and scheme."""

import numpy as np
import pytest
from audit import judges
from audit.cases import Run, design

pytestmark = pytest.mark.slow
ENTRIES = [{"name": "mle"}]
CASES = design("mle", 6)


@pytest.mark.parametrize("family", CASES)
def test_mle(ledger, family):
    for case in CASES[family]:
        time = case.time(0.3)
        estimands = {"S": case.survival(time)}
        for data, result in Run(case, ENTRIES, 8, {"S": f"sf({time!r})"}):
            judges.mle(ledger, "mle and Wald", case, data, result, estimands)


@pytest.mark.parametrize("family", CASES)
def test_samples_follow_the_reference_likelihood(ledger, family):
    """At the truth the score has mean 0, if the sampler and the reference mean the same law."""
    for case in CASES[family]:
        run, scores = Run(case, ENTRIES, 1), []
        samples = run.study.work(0, 0, 150).samples
        free = [
            j for j, role in enumerate(case.roles.values()) if "start" not in role and role != "end"
        ]
        moves = 1e-6 * np.diag(case.truth)[free]
        for row in range(150):
            heights = case.likelihood(case.observed(samples, row))(
                *(case.truth + np.r_[moves, -moves]).T
            )
            scores.append(np.subtract(*np.split(heights + np.zeros(2 * len(free)), 2)))
        errors = np.mean(scores, axis=0) / (np.std(scores, axis=0) / np.sqrt(150) + 1e-13)
        # Six, since the scores of tiny samples are skew, and there are some hundreds of these.
        ledger.kept(
            "samplers", case, "" if np.abs(errors).max() < 6 else f"scores of {errors} errors"
        )
