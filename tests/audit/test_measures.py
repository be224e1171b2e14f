"""Relative errors, Pitman closeness, formulas and distances between cdfs, with their errors.

The estimates are mcstudy's, which other tests judge. The measures are worked out from them afresh.
"""

import numpy as np
import pytest
from audit import judges
from audit.cases import RANKED, SEED, Run, each
from scipy import stats

import mcstudy

pytestmark = pytest.mark.slow
ROWS, METHODS = 30, [{"name": "mle"}, {"name": "ls"}]
FORMULAS = {
    "mae": lambda estimate, true: abs(estimate - true),
    "mre": lambda estimate, true: abs(estimate / true - 1),
    "over = max(estimate/true - 1, 0)": lambda estimate, true: np.maximum(estimate / true - 1, 0),
    "high = estimate > true": lambda estimate, true: estimate > true,
}
LAWS = ["weibull", "lognormal", "gumbel", "lomax", "exponential2", "typed_gpd"]


def terms(case, rows, method):
    """By measure and estimand, what is averaged."""
    found, kept = {}, [(data, own[method], own[0]) for data, *own in rows if own[method].kept]
    for name, true in zip(case.roles, case.truth, strict=True):
        estimates = np.array([result["estimate"][name] for _, result, _ in kept])
        for text, formula in FORMULAS.items():
            found[text.split()[0], name] = formula(estimates, true)
        if method:
            pairs = [(a["estimate"][name], b["estimate"][name]) for _, a, b in kept if b.kept]
            own, reference = np.abs(np.reshape(pairs, (-1, 2)) - true).T
            found["pitman", name] = (1 + np.sign(reference - own)) / 2
    gaps = []
    for data, result, _ in kept:
        x = data.time[data.count("exact") > 0]
        fitted, true = (case.at(*v)(x)[2] for v in (judges.estimate_of(case, result), case.truth))
        gaps += [np.abs(np.exp(fitted) - np.exp(true))] * bool(len(x))
    return found | {
        ("d_abs", "cdf"): [own.mean() for own in gaps],
        ("d_max", "cdf"): [own.max() for own in gaps],
    }


@each("measures", 2, LAWS, schemes=RANKED, sizes=(8, 20, 50))
def test_measures(ledger, case):
    rows = list(Run(case, METHODS, ROWS))
    study = case.study | {"method": METHODS, "seed": SEED, "replicates": ROWS}
    results = mcstudy.run(study | {"estimands": list(case.roles)}, jobs=1)
    summary = results.summary([*FORMULAS, "pitman", "d_abs", "d_max"], reference="mle")
    found = {(row.method, row.measure, row.estimand): row for row in summary.itertuples()}
    for method, entry in enumerate(METHODS):
        for key, values in terms(case, rows, method).items():
            if len(values) < 2:
                continue
            row, values = found[entry["name"], *key], np.asarray(values, dtype=float)
            ledger.kept(
                "measures",
                f"{case}, {entry['name']}, {key}",
                judges.differs("the value", row.value, values.mean(), 1e-6),
                judges.differs("its error", row.mcse, stats.sem(values), 1e-6, 1e-12 * row.value),
                judges.differs("the count", row.used, len(values)),
            )
