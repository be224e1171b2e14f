"""Sampling by a table of the quantile function, where that has no quick formula.

The idea is that of PINV: Derflinger, Hoermann and Leydold (2010), ACM Transactions on Modeling and
Computer Simulation 20(4). Here the table runs over the cumulative hazard, so both tails keep their
digits, and its nodes are solved to the last digit, so that a draw needs no Newton step. What the
table does not cover is solved directly. A time depends only on its hazard and the parameters.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np

from mcstudy.families.family import Family
from mcstudy.numerics.interpolation import Table
from mcstudy.symbolic.expr import nodes

# Functions that iterate, or that take one lane at a time.
_SLOW = {"call", "erfinv", "lambertw", "lower_lambertw", "ndtri_exp"}


@lru_cache(256)
def _table(family: Family, values: bytes) -> Table:
    params = np.frombuffer(values)[None]
    return Table(lambda hazard: family.time_at(params, hazard), family.law.lower.low >= 0)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A LifetimeLaw. Each run of equal rows of `params` costs as much as 2,000 direct draws."""

    family: Family

    def cumulative_hazard(self, params: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.family.cumulative_hazard(params, x)

    def support(self, params: np.ndarray) -> np.ndarray:
        return self.family.support(params)

    def time_at(self, params: np.ndarray, hazard: np.ndarray) -> np.ndarray:
        return self.time_and_log_at(params, hazard)[0]

    def time_and_log_at(
        self, params: np.ndarray, hazard: np.ndarray, room: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        params, flat = np.asarray(params, float), np.require(hazard, float, ["C", "W"]).ravel()
        room = np.empty(2 * hazard.size) if room is None else room[: 2 * hazard.size]
        out, width = room.reshape(2, hazard.size), hazard.shape[1]
        changes = np.flatnonzero((params[1:] != params[:-1]).any(axis=1)) + 1
        for start, stop in pairwise([0, *changes, len(hazard)] if hazard.size else []):
            own, run = params[start : start + 1], slice(start * width, stop * width)
            _table(self.family, own.tobytes())(flat[run], room[run.start :], len(flat))
            if len(rest := np.flatnonzero(np.isnan(out[0, run])) + run.start):
                out[0, rest] = self.family.time_at(own, out[1, rest][None])[0]
                with np.errstate(divide="ignore", invalid="ignore"):
                    out[1, rest] = np.log(out[0, rest])
        time, logs = out.reshape(2, *hazard.shape)
        return time, logs if self.family.law.lower.low >= 0 else None


@cache
def sampler(family: Family) -> Family | Tabulated:
    """The quicker of the two for many draws at each value of the parameters."""
    inverse = family.law.inverse
    slow = inverse is None or any(node.op in _SLOW for node in nodes(inverse))
    return Tabulated(family) if slow else family
