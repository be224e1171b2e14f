"""Times rivals in turn within one run, checks that they agree, and prints ratios."""

import math
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

import mcstudy

# By estimand and measure: a value and its Monte Carlo standard error.
Figures = dict[tuple[str, str], tuple[float, float]]
_MOST_ROUNDS, _RACE_SECONDS = 15, 20


@dataclass
class Rival:
    replicates: int
    work: Callable[[int], Figures]  # of the number of replicates
    seconds: float = math.inf  # for each replicate, at best
    figures: Figures | None = None


@contextmanager
def confined(cores: int, first: int = 0) -> Iterator[None]:
    """Where the system allows. Otherwise one worker's writing would borrow an idle core."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[first : first + cores])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def rounds_of(least: int = 3) -> Iterator[int]:
    """Short rounds are repeated further, since one noisy spell on the machine could cover three."""
    until = time.monotonic() + _RACE_SECONDS
    for done in range(_MOST_ROUNDS):
        if done < least or time.monotonic() < until:
            yield done


def race(*rivals: Rival, rounds: int = 3) -> None:
    """Rounds alternate, so that a noisy spell hurts each alike."""
    for rival in rivals:
        rival.work(min(rival.replicates, 3))  # compiles and imports
    for _ in rounds_of(rounds):
        for rival in rivals:
            with confined(1):
                began = time.perf_counter()
                rival.figures = rival.work(rival.replicates)
            rival.seconds = min(rival.seconds, (time.perf_counter() - began) / rival.replicates)


def run_and_summarise(study: Mapping[str, Any], folder: str, jobs: int, replicates: int) -> Figures:
    """A whole run: the study is read, computed, stored as Parquet and summarised."""
    rows = mcstudy.run(dict(study), folder, jobs, replicates=replicates, quiet=True).summary()
    prefix = rows.method + " " if rows.method.nunique() > 1 else ""
    keys = zip(prefix + rows.estimand, rows.measure, strict=True)
    return dict(zip(keys, zip(rows.value, rows.mcse, strict=True), strict=True))


def ours(study: Mapping[str, Any], replicates: int) -> Rival:
    def work(count: int) -> Figures:
        with tempfile.TemporaryDirectory() as folder:
            return run_and_summarise(study, folder, 1, count)

    return Rival(replicates, work)


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def figures_of(
    name: str, truth: float, estimate: Any, lower: Any = None, upper: Any = None
) -> Figures:
    error = np.asarray(estimate) - truth
    values = {"bias": error, "mse": error**2}
    if lower is not None:
        values |= {"coverage": (lower < truth) & (truth < upper), "width": upper - lower}
    return {(name, measure): mean_and_error(column) for measure, column in values.items()}


def report(title: str, fast: Rival, baseline: Rival, must: float, aim: float | None = None) -> bool:
    """Prints one line. False if the ratio is short or the two disagree."""
    assert fast.figures and baseline.figures
    gaps = []
    for key, (theirs, their_error) in baseline.figures.items():
        value, error = fast.figures[key]
        # A few replicates estimate their own error badly, so it is at least ours at their count.
        their_error = max(their_error, error * math.sqrt(fast.replicates / baseline.replicates))
        gaps.append(abs(value - theirs) / (math.hypot(error, their_error) or 1))
    ratio, agree = baseline.seconds / fast.seconds, max(gaps) < 4.5
    verdict = "DISAGREE" if not agree else "SHORT" if ratio < must else "ok"
    wanted = f"must {must:g}x" + (f", aim {aim:g}x" if aim else "")
    print(
        f"{title}\n    {ratio:,.2f}x ({wanted}): {fast.seconds * 1e6:,.2f} us against "
        f"{baseline.seconds * 1e6:,.2f} us a replicate; {len(gaps)} figures within "
        f"{max(gaps):.1f} standard errors: {verdict}",
        flush=True,
    )
    return verdict == "ok"
