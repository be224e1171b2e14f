"""Works out the parts of a formula that need no search, for a block of samples.

A value is (rows or 1, width) if it changes from one failure to the next, else (rows or 1, 1).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.compiler.sums import LOG_TIME
from mcstudy.families.population import Population
from mcstudy.methods.estimators.formulas.language import Reader, X
from mcstudy.methods.estimators.positions import (
    POSITIONS,
    mean_ranks,
    mid_ranks,
    plotting_positions,
    rank_variances,
)
from mcstudy.models.summaries import Evaluator
from mcstudy.sampling.nonparametric import survival_steps
from mcstudy.sampling.samples import Samples
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, symbol

_WHOLE = 1e-9  # a rank such as 0.1 * n is this near the whole number that it means


def _removed(samples: Samples) -> np.ndarray:
    """The units withdrawn at the very time of each failure; among ties, of the last."""
    withdrawn, failed = samples.withdrawn, samples.failures > 0
    if failed[withdrawn > 0].all():
        return withdrawn
    at_once = np.where(samples.time == samples.latest_failure, withdrawn, 0)
    latest = np.maximum.accumulate(np.where(failed, np.arange(failed.shape[1]), 0), axis=1)
    out = np.zeros(at_once.shape)
    np.add.at(out, (np.arange(len(out))[:, None], latest), at_once)
    return out


_OF_SAMPLES: dict[str, Callable[[Samples], np.ndarray]] = {
    X.data: lambda samples: samples.time,
    LOG_TIME.data: lambda samples: samples.log_time,
    "#i": lambda samples: np.cumsum(samples.failures, axis=1),
    "#removed": _removed,
    "#at_risk": lambda samples: samples.at_risk,
    "#mean_rank": mean_ranks,
    "#rank_variance": rank_variances,
    "#mid_rank": mid_ranks,
    **{f"#position {kind}": partial(plotting_positions, kind=kind) for kind in POSITIONS},
    "#edf_before": lambda samples: 1 - survival_steps(samples)[0],
    "#edf": lambda samples: 1 - survival_steps(samples)[1],
    "#n": lambda samples: samples.units[: len(samples.counts), None],
    "#m": lambda samples: samples.failed[: len(samples.counts), None],
    "#unseen": lambda samples: samples.unseen,
    "#last_time": lambda samples: samples.time[:, -1:],
}


@lru_cache(1024)
def _program(e: Expr, columns: tuple[str, ...]) -> Map | Evaluator:
    if not columns:
        return Evaluator(e)
    params = sorted(e.symbols.difference(columns))
    return Map([e], [*map(symbol, params)], [*map(symbol, columns)])


def counts_for(kind: str, samples: Samples) -> np.ndarray:
    """The units at each time over which a reduction of this kind runs."""
    return samples.withdrawn if kind == "sum_censored" else samples.failures


@dataclass(frozen=True, eq=False)
class InLaw:
    """The formulas of `reader`, for one population."""

    reader: Reader
    population: Population
    covers_data: bool = False  # every failure is within the support, whatever the parameters

    @cached_property
    def _spelt(self) -> dict[Expr, Expr]:
        return {}

    def spell(self, e: Expr) -> Expr:
        """In the model's parameters, with the curves spelt out."""
        if e not in self._spelt:
            law, express = self.population.family.law, self.population.express
            bare = self.covers_data and all(
                call.kind != "sum_censored" for call in self.reader.calls.values()
            )
            found = self.reader.in_law(e, law, law if bare else law.guarded(), express)
            self._spelt[e] = substitute(found, {fn.log(law.x): LOG_TIME} if law.x.low >= 0 else {})
        return self._spelt[e]


class Quantities:
    """The value of each symbol, worked out when it is first asked for."""

    def __init__(self, samples: Samples, in_law: InLaw, numbers: Mapping[str, float]) -> None:
        """The samples' own columns, of covariates or of other methods' estimates, are constant."""
        self._samples, self._reader, self._spell = samples, in_law.reader, in_law.spell
        self._origin = 0.0 if in_law.population.family.law.x.low >= 0 else np.nan  # x(0)
        self.values = {name: column[:, :1] for name, column in samples.columns.items()}
        self.values |= {name: np.full((1, 1), value) for name, value in numbers.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.values:
            known = _OF_SAMPLES.get(name)
            self.values[name] = known(self._samples) if known else self._call(name)
        return self.values[name]

    def __call__(self, e: Expr) -> np.ndarray:
        """For an expression whose curves are spelt out."""
        if e.op == "symbol":
            return self[e.data]
        names = sorted(e.symbols)
        wide = tuple(n for n in names if n == LOG_TIME.data or self._reader.varies(n))
        if isinstance(program := _program(e, wide), Evaluator):
            return np.reshape(program({name: self[name] for name in names})[0], (-1, 1))
        rows = max(len(self[name]) for name in names)
        params = np.empty((rows, len(names) - len(wide)))
        for k, name in enumerate(name for name in names if name not in wide):
            params[:, k] = self[name][:, 0]
        shape = rows, self._samples.time.shape[1]
        columns = [np.broadcast_to(self[name], shape) for name in wide]
        return program(params, np.array(columns) if columns[1:] else columns[0][None])[0]

    def _call(self, name: str) -> np.ndarray:
        kind, argument = self._reader.calls[name]
        values = self(self._spell(argument))
        if kind == "x":
            return self._time_of(values)
        counts = counts_for(kind, self._samples)
        if kind in ("min", "max"):
            extreme, neutral = (np.min, np.inf) if kind == "min" else (np.max, -np.inf)
            found = extreme(np.where(counts > 0, values, neutral), axis=1, keepdims=True)
            return np.where(counts.any(axis=1, keepdims=True), found, np.nan)
        if not (counts == 1).all() or values.shape[1] != counts.shape[1]:
            values = np.where(counts > 0, counts * values, 0)
        return values.sum(axis=1, keepdims=True)

    @cached_property
    def _failure_times(self) -> np.ndarray:
        """The failures first, in order."""
        time, failed = self._samples.time, self._samples.failures > 0
        if not (failed[:, 1:] > failed[:, :-1]).any():
            return time
        return np.take_along_axis(time, np.argsort(~failed, axis=1, kind="stable"), axis=1)

    def _time_of(self, rank: np.ndarray) -> np.ndarray:
        """NaN for a failure that was not seen."""
        times, whole = self._failure_times, np.rint(rank)
        exact = np.abs(rank - whole) < _WHOLE
        place = np.clip(np.nan_to_num(whole) - 1, 0, times.shape[1] - 1).astype(int)
        found = times[:, place[0]] if len(place) == 1 else np.take_along_axis(times, place, axis=1)
        found = np.where(exact & (whole >= 1) & (whole <= self["#m"]), found, np.nan)
        return np.where(rank == 0, self._origin, found)
