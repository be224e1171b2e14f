"""Maximises a Sum program for each row of a block.

| file | its part |
|---|---|
| `steps` | the Newton step, and the step within a radius |
| `trust_region` | one climb |
| `multistart` | climbs from several starts, and along profiles |
| `rounding` | the check of a maximum against finite differences |
| `batched`, `lanes` | Newton steps on eight samples at once |
| `profiles` | a profile likelihood by those steps |
| `binning` | a long sample's stand-in, for choosing among starts |
"""

import numpy as np

from mcstudy.compiler.jit import invoke, kernel
from mcstudy.compiler.packing import Rows
from mcstudy.numerics.optimise.multistart import Ends, Search, Task, load_row, search_rows
from mcstudy.numerics.optimise.outcomes import (
    CONVERGED,
    ESCAPED,
    INFEASIBLE,
    LEVELLED,
    STUCK,
    Optimum,
)
from mcstudy.numerics.optimise.steps import WORKSPACE

__all__ = [
    "CONVERGED", "ESCAPED", "INFEASIBLE", "LEVELLED", "STUCK", "Optimum", "Search", "evaluate",
    "explore", "hessians", "jet_size", "load_row", "maximise",
]  # fmt: skip


def explore(
    search: Search, rows: Rows, starts: np.ndarray, limits: np.ndarray
) -> tuple[Optimum, Optimum]:
    """The highest end of any climb, and the highest strict maximum (INFEASIBLE if none).

    `starts` is (rows or 1, candidates, p), with NaN for none. No variable's size passes its limit.
    """
    count, (candidates, p) = len(rows.time), starts.shape[1:]
    highest, peak = Optimum.blank(p, count), Optimum.blank(p, count)
    data, picks = rows.buffers()
    ends = Ends(*highest.arrays), Ends(*peak.arrays)
    task = Task(search, limits.copy(), np.zeros(WORKSPACE), data, picks.shape[1], *ends)
    search_rows(task, rows, np.require(starts, float, ["C", "W"]), np.empty(candidates), picks)
    return highest, peak


def maximise(search: Search, rows: Rows, starts: np.ndarray, limits: np.ndarray) -> Optimum:
    return explore(search, rows, starts, limits)[0]


def jet_size(p: int) -> int:
    """A jet is the value, the gradient, and the Hessian's lower triangle row by row."""
    return (p + 1) * (p + 2) // 2


def hessians(jets: np.ndarray, p: int) -> np.ndarray:
    """(rows, p, p) from a jet in each row."""
    i, j = np.indices((p, p))
    high = np.maximum(i, j)
    return jets[:, 1 + p + high * (high + 1) // 2 + np.minimum(i, j)]


def evaluate(program: int, outputs: int, rows: Rows, points: np.ndarray) -> np.ndarray:
    """A Sum program at one point per row: (p, rows) to (rows, outputs)."""
    out = np.empty((len(rows.time), outputs))
    _evaluate_rows(
        program, rows, np.ascontiguousarray(points), np.zeros(WORKSPACE), *rows.buffers(), out
    )
    return out


@kernel
def _evaluate_rows(
    program: int,
    rows: Rows,
    points: np.ndarray,
    w: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    out: np.ndarray,
) -> None:
    for row in range(len(out)):
        load_row(rows, row, len(points), w, data, picks)
        for i in range(len(points)):
            w[i] = points[i, row]
        invoke(program, w, data, out[row], 0, picks.shape[1])
