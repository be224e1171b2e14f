"""Life tests on the cumulative-hazard scale, where every lifetime is standard exponential.

The gap to the next failure is an exponential variate over the units at risk, so nothing is sorted.
Each kernel turns the variates in `hazard` into cumulative hazards, in place.
"""

import numpy as np

from mcstudy.compiler.jit import kernel


@kernel
def accumulate(hazard: np.ndarray, mean_gap: np.ndarray) -> None:
    for row in range(len(hazard)):
        reached = 0.0
        for j in range(len(mean_gap)):
            reached += hazard[row, j] * mean_gap[j]
            hazard[row, j] = reached


@kernel
def run_with_clock(
    hazard: np.ndarray,
    removals: np.ndarray,
    units: float,
    limits: np.ndarray,
    least: int,
    adaptive: bool,
    counts: np.ndarray,
) -> None:
    """At the limit the test ends, once it has `least` failures; or if `adaptive`, removals end."""
    rows, width = hazard.shape
    for row in range(rows):
        limit, planned = limits[min(row, len(limits) - 1)], removals[min(row, len(removals) - 1)]
        at_risk, reached = units, 0.0
        for j in range(width):
            if at_risk > 0:
                failure = reached + hazard[row, j] / at_risk
                if failure <= limit or adaptive or j < least:
                    removed = planned[j] if failure <= limit else 0.0
                    if j == width - 1 or (j == least - 1 and failure > limit):
                        removed = at_risk - 1
                    counts[row, 0, j], counts[row, 1, j] = 1.0, removed
                    reached, at_risk = failure, at_risk - 1 - removed
                else:
                    counts[row, 1, j] = at_risk
                    reached, at_risk = limit, 0.0
            hazard[row, j] = reached


@kernel
def run_in_stages(
    hazard: np.ndarray,
    removals: np.ndarray,
    units: float,
    limits: np.ndarray,
    counts: np.ndarray,
    stage_of: np.ndarray,
) -> None:
    """Units are removed at each of a row's `limits`. `stage_of` gets which, or -1 for a failure."""
    rows, width = hazard.shape
    for row in range(rows):
        limit = limits[min(row, len(limits) - 1)]
        at_risk, reached, stage, mark = units, 0.0, 0, -1
        for j in range(width):
            if at_risk > 0:
                failure = reached + hazard[row, j] / at_risk
                if failure <= limit[stage]:
                    reached, mark, counts[row, 0, j] = failure, -1, 1.0
                else:  # the survivors have no memory, so the next gap starts afresh
                    reached, mark, counts[row, 1, j] = (
                        limit[stage],
                        stage,
                        min(removals[stage], at_risk),
                    )
                    stage += 1
                at_risk -= counts[row, 0, j] + counts[row, 1, j]
            hazard[row, j], stage_of[row, j] = reached, mark
