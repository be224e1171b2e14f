"""Speed against release 0.1.0, whose results must agree with this version's.

    python benchmarks/release.py [ROW ...]

Each version runs in a process of its own, on one core, and the two take turns. Times are
processor time.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import compound
import dense_posterior
import joint_bayes
import new_distribution
import numpy as np
import pandas as pd
import weibull
from harness import confined, rounds_of
from versions import CURRENT, Version, released

CHECKED = 200  # replicates whose results are compared
NO_SLOWER = 0.91
VALUES = ["estimate", "se", "lower", "upper"]
Study = Mapping[str, Any]
NEW_FORMULA = """
replicates = 1000
[family.mine]
parameters = { a = "positive", b = "positive", c = "positive" }
cdf = "(1 - exp(1 - (1 + b*x)^a))^c"
[model]
family = "mine"
a = 1.5
b = 0.5
c = 2
[sample]
n = 100
[[method]]
name = "mle"
"""


class Row(NamedTuple):
    title: str
    study: Study | str  # a study file's text is run as a command with an empty cache
    replicates: int
    floor: float = NO_SLOWER
    aim: float | None = None
    # The versions fit the same samples. This `share` of their values must be `within` so many
    # standard deviations of the estimate. It is below 1 where the release has been corrected.
    within: float = 1e-4
    share: float = 1.0
    reference: Callable[[Study, int], pd.DataFrame] | None = None  # this version is no further off


def _study(family: str, method: dict[str, Any], **truth: float) -> Study:
    return {"model": {"family": family, **truth}, "sample": {"n": 50}, "method": method}


ROWS = {
    "weibull": Row("Weibull", weibull.STUDY, 1_000_000),
    "formula": Row("Weibull as a formula", weibull.AS_FORMULA, 1_000_000),
    "compound": Row("iw_geometric", compound.STUDY, 30_000, within=0.01, share=0.97),
    "joint-bayes": Row("joint-bayes", joint_bayes.STUDY, 20_000, within=0.5, share=0.99),
    "new-distribution": Row(
        "the new-distribution example", new_distribution.STUDY, 400, within=0.5, share=0.97
    ),
    "mps": Row("gamma mps", _study("gamma", {"name": "mps"}, shape=2, scale=1.5), 20_000, 4, 10),
    "bayes": Row(
        "Weibull bayes",
        _study("weibull", {"name": "bayes"}, shape=1.5, scale=2),
        5000,
        5,
        20,
        within=0.5,  # the release runs a chain
        share=0.99,
        reference=dense_posterior.replicates,
    ),
    "bootstrap": Row(
        "Weibull bootstrap",
        _study("weibull", {"name": "mle", "interval": "bootstrap"}, shape=1.5, scale=2),
        1500,
        1.5,
        3,
    ),
    "profile": Row(
        "exponentiated Weibull profile",
        _study(
            "exponentiated_weibull",
            {"name": "mle", "interval": "profile"},
            power=2,
            shape=1.5,
            scale=2,
        ),
        2000,
        3,
        10,
        within=0.01,
        share=0.98,
    ),
    "first-run": Row("a new formula's first run", NEW_FORMULA, 1000, 2, 5, within=0.01, share=0.97),
}


def gaps(found: pd.DataFrame, other: pd.DataFrame, by: list[str]) -> np.ndarray:
    """Between the values of two runs, in robust standard deviations of the estimate. Infinite
    where only one has a value."""
    keys = [*by, "replicate"]
    a, b = (
        rows.astype(dict.fromkeys(by, str)).set_index(keys).filter(VALUES).sort_index()
        for rows in (found, other)
    )
    assert a.index.equals(b.index) and a.columns.equals(b.columns)
    spread = a.estimate.groupby(by).transform(lambda x: x.quantile(0.75) - x.quantile(0.25))
    gap = (a - b).abs().div(spread / 1.349, axis=0).fillna(np.inf).mask(a == b, 0)
    return gap.to_numpy()[(a.notna() | b.notna()).to_numpy()]


def agreement(row: Row, new: pd.DataFrame, old: pd.DataFrame) -> tuple[bool, str]:
    share = np.mean(gaps(new, old, ["cell", "method", "estimand"]) <= row.within)
    agree, text = share >= row.share, f"{share:.1%} of values within {row.within:g} sd"
    if row.reference:
        right = row.reference(row.study, CHECKED)
        ours, theirs = (gaps(right, rows, ["estimand"]).max() for rows in (new, old))
        agree &= ours <= theirs
        text += f"; at most {ours:.1g} sd from the reference, against {theirs:.1g}"
    return bool(agree), text


def compare(row: Row, now: Version, then: Version) -> bool:
    """Prints one line. False if the ratio is under its floor or the versions disagree."""
    if isinstance(row.study, str):
        runs = [[version.first_run(row.study) for version in (now, then)] for _ in rounds_of()]
        checked, (new, old) = runs[0], np.min([[run.seconds for run in both] for both in runs], 0)
        times = f"{new:.1f} s against {old:.1f} s"
    else:
        checked = [version.run(row.study, CHECKED, keep=True) for version in (now, then)]
        rounds = [
            [version.run(row.study, row.replicates).seconds for version in (now, then)]
            for _ in rounds_of()
        ]
        new, old = np.min(rounds, axis=0) / row.replicates
        times = f"{new * 1e6:,.2f} us against {old * 1e6:,.2f} us a replicate"
    agree, text = agreement(row, *(run.replicates for run in checked))
    verdict = "DISAGREE" if not agree else "SHORT" if old / new < row.floor else "ok"
    wanted = f"must {row.floor:g}x" + (f", aim {row.aim:g}x" if row.aim else "")
    print(
        f"{row.title}, against release 0.1.0\n"
        f"    {old / new:,.2f}x ({wanted}): {times}; {text}: {verdict}",
        flush=True,
    )
    return verdict == "ok"


def main(*names: str) -> bool:
    with confined(1), Version(CURRENT) as now, Version(released()) as then:
        passed = [compare(ROWS[name], now, then) for name in names or ROWS]
    return all(passed)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"unknown row {unknown.pop()}: choose from {', '.join(ROWS)}")
    sys.exit(not main(*sys.argv[1:]))
