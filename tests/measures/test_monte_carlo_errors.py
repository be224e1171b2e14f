"""Every Monte Carlo standard error, against the spread of its measure over whole studies."""

from functools import cache

import numpy as np
import pytest
from simulated import Held, estimates_of, method_of

from mcstudy import Results
from mcstudy.measures.catalogue import DISTANCES, MEASURES, OF_THE_BOUND
from mcstudy.records import FIRST_FAILURE, CellDesign, Design, Target

STUDIES, REPLICATES = 600, 2000


def normal_means(rng):
    first, second = rng.normal(1.05, 0.4, (2, REPLICATES))
    se = 0.4 * np.sqrt(rng.chisquare(9, REPLICATES) / 9)
    return first, se, 0.8 * first + 0.5 * second - 0.3


def exponential_rates(rng):
    """From 15 lifetimes; the reference sees only 12 of them. The se rises with the estimate."""
    early, late = rng.gamma(12, 1, REPLICATES), rng.gamma(3, 1, REPLICATES)
    return 15 / (early + late), 15**0.5 / (early + late), 12 / early


@cache
def repeated(estimator, mcse):
    """By measure: the root mean square of the reported errors over the true one, and its error."""
    rng = np.random.default_rng(11)
    methods = tuple(method_of(label, Target("theta", 1.0)) for label in ("own", "other"))
    cells = tuple(CellDesign(i, str(i), {}, methods) for i in range(1, STUDIES + 1))
    held = {}
    for cell in cells:
        estimate, se, other = estimator(rng)
        chance = rng.random(REPLICATES)
        status = rng.choice(range(FIRST_FAILURE + 1), REPLICATES, p=[0.65, 0.1, *[0.05] * 5])
        columns = {
            "estimate": estimate,
            "se": se,
            "lower": estimate - 1.5 * se,
            "upper": estimate + 1.5 * se,
            "area": se**2,
            "ess": 1000 * chance,
            "p_value": chance**2,
            "selected": chance < 0.7,
        }
        columns = {
            name: np.where(status >= FIRST_FAILURE, np.nan, x) for name, x in columns.items()
        }
        messages = dict.fromkeys(np.flatnonzero(chance < 0.01).tolist(), "careful")
        own = estimates_of(status, messages, **columns)
        held[cell.number] = {"own": own, "other": estimates_of(estimate=other)}
    design = Design("", 0, REPLICATES, 0.95, cells, losses=("entropy(1)",), reference="other")
    frame = Results(Held(design, held)).summary(
        "all, ratio = estimate/true", mcse=mcse, where={"method": "own"}
    )
    ratios = {}
    for name, rows in frame.groupby("measure"):
        spread, reported = rows.value.std(), np.sqrt((rows.mcse**2).mean())
        variance = (rows.value.kurt() + 2 + (rows.mcse**2).var() / reported**4) / (4 * STUDIES)
        ratios[name] = reported / spread, np.sqrt(variance)
    return ratios


@pytest.mark.parametrize(
    "measure", [*(m for m in MEASURES if m not in DISTANCES + OF_THE_BOUND), "ratio"]
)
@pytest.mark.parametrize("estimator", [normal_means, exponential_rates])
def test_the_reported_error_is_the_true_one(estimator, measure):
    ratio, error = repeated(estimator, "general")[measure]
    assert abs(np.log(ratio)) < 4 * error


@pytest.mark.parametrize("measure", ["emp_se", "model_se_error", "precision_gain"])
def test_normal_theory_holds_for_normal_estimates_only(measure):
    ratio, error = repeated(normal_means, "normal")[measure]
    assert abs(np.log(ratio)) < 4 * error
    ratio, error = repeated(exponential_rates, "normal")[measure]
    assert abs(np.log(ratio)) > 4 * error
