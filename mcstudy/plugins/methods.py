"""A plug-in as a method: in Python one replicate at a time, or in a compiled loop."""

from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from mcstudy.censoring.samples import Samples
from mcstudy.methods.base import Method, Work, status_where
from mcstudy.methods.estimands import Estimand
from mcstudy.methods.wald import wald
from mcstudy.plugins.calling import FAILED, Log, Signature
from mcstudy.plugins.registry import PlugIn
from mcstudy.records import Estimates, Status, Target

_COLUMNS = ("estimate", "se", "lower", "upper", "p_value")


class Sample(NamedTuple):
    """Ascending times, and the units that failed or were withdrawn at each."""

    times: np.ndarray
    failures: np.ndarray
    withdrawn: np.ndarray
    skipped: float  # units that failed unseen, before the first time

    @property
    def failure_times(self) -> np.ndarray:
        return np.repeat(self.times, self.failures.astype(int))

    @property
    def censored_times(self) -> np.ndarray:
        return np.repeat(self.times, self.withdrawn.astype(int))


def sample_at(samples: Samples, row: int) -> Sample:
    """A copy, without padding, so that a plug-in cannot change what other methods see."""
    at = min(row, len(samples.counts) - 1)
    failures, withdrawn = samples.counts[at, :2]
    used = failures + withdrawn > 0
    skipped = float(samples.counts[at, 2:].sum())
    return Sample(samples.time[row, used], failures[used], withdrawn[used], skipped)


@cache
def _compiled_loop(function: Any) -> Any:
    @numba.njit(nogil=True)
    def one(time: np.ndarray, counts: np.ndarray, options: Any, out: np.ndarray) -> bool:
        used = counts[0] + counts[1] > 0
        sample = Sample(time[used], counts[0][used], counts[1][used], counts[2:].sum())
        found, targets = np.asarray(function(sample, *options)).ravel(), out.shape[1]
        each = len(found) // targets
        if each * targets != len(found) or each not in (1, 2, 4):
            return False
        for k in range(len(found)):
            out[k % each, k // each] = found[k]
        return True

    @numba.njit(nogil=True)
    def loop(
        time: np.ndarray, counts: np.ndarray, options: Any, out: np.ndarray, done: np.ndarray
    ) -> None:
        for row in range(len(time)):
            try:  # noqa: SIM105 (numba has no contextlib)
                done[row] = one(time[row], counts[min(row, len(counts) - 1)], options, out[row])
            except Exception:
                pass

    return loop


class PlugInMethod(Method):
    """`estimands` follow from parameters where those are returned; `ignored` names may be too."""

    def __init__(
        self,
        plug_in: PlugIn,
        signature: Signature,
        options: dict[str, Any],
        level: float,
        targets: Sequence[Target],
        estimands: Sequence[Estimand] = (),
        known: Mapping[str, float] | None = None,
        ignored: Collection[str] = (),
    ) -> None:
        self.targets, self._plug_in, self._options, self._level = (
            tuple(targets),
            plug_in,
            options,
            level,
        )
        self._random, self._estimands, self._known = (
            bool(signature.wants),
            estimands,
            dict(known or {}),
        )
        self._names = list(dict.fromkeys([*(target.name for target in targets), *ignored]))
        self._in_kernel = plug_in.compiled and bool(estimands) and not self._random
        self.in_python = not self._in_kernel

    def run(self, work: Work) -> Estimates:
        count, log = len(work.streams), Log(work.debug)
        table = np.full((count, len(_COLUMNS), len(self._names)), np.nan)
        done = np.zeros(count, dtype=bool)
        if self._in_kernel:
            self._run_compiled(work.samples, table[:, :, : len(self.targets)], done)
        streams = work.streams.named(f"plug-in {self._plug_in.name}")
        for row in np.flatnonzero(~done).tolist():
            if row not in work.lost:
                sample = (
                    sample_at(work.samples, row)
                    if isinstance(work.samples, Samples)
                    else deepcopy(work.samples[row])
                )
                random = {"rng": streams.generator(row)} if self._random else {}
                if log.call(row, self._run_one, sample, random, table[row]) is FAILED:
                    table[row] = np.nan
        return self._assemble(np.moveaxis(table, 0, -1), log)

    def _run_compiled(self, samples: Samples, table: np.ndarray, done: np.ndarray) -> None:
        """What the loop cannot do is left to Python, which also gives an exception's message."""
        try:
            _compiled_loop(self._plug_in.function)(
                samples.time, samples.counts, tuple(self._options.values()), table, done
            )
        except numba.core.errors.NumbaError:
            self._in_kernel = False

    def _run_one(self, sample: Any, random: dict[str, Any], out: np.ndarray) -> None:
        found = self._plug_in.function(sample, **self._options, **random)
        for name, value in self._by_name(found).items():
            if name not in self._names:
                raise ValueError(
                    f"it returned {name!r}, but the estimands are {', '.join(self._names)}"
                )
            out[:, self._names.index(name)] = _as_columns(value)

    def _by_name(self, found: Any) -> Mapping[str, Any]:
        names = self._names[: len(self.targets)]
        if found is None:
            return {}
        if isinstance(found, Mapping):
            bare = len(names) == 1 and names[0] not in found and found.keys() <= set(_COLUMNS)
            return {names[0]: found} if bare else found
        values = np.asarray(found, dtype=float)
        if values.size % len(names) or (
            len(names) > 1 and values.size > len(names) and values.ndim != 2
        ):
            raise ValueError(
                f"it returned {values.size} numbers for {', '.join(names)}: return a dict by name"
            )
        return dict(zip(names, values.reshape(len(names), -1), strict=True))

    def _assemble(self, table: np.ndarray, log: Log) -> Estimates:
        table[:2][np.isinf(table[:2])] = np.nan
        returned = dict(zip(self._names, table[0].copy(), strict=True)) | self._known
        columns = dict(
            zip(_COLUMNS, np.ascontiguousarray(table[:, : len(self.targets)]), strict=True)
        )
        for row, estimand in zip(columns["estimate"], self._estimands, strict=False):
            if estimand.depends_on and estimand.depends_on <= returned.keys():
                given = ~np.isnan(sum(returned[name] for name in estimand.depends_on))
                np.copyto(row, estimand(returned), where=np.isnan(row) & given)
        no_limits = np.isnan(columns["lower"]) & np.isnan(columns["upper"])
        for name, limit in zip(
            ("lower", "upper"), wald(columns["estimate"], columns["se"], self._level), strict=True
        ):
            np.copyto(columns[name], limit, where=no_limits)
        status = status_where(np.isnan(list(columns.values())).all(axis=(0, 1)), Status.UNDEFINED)
        status[list(log.failed)] = Status.ERROR
        reported = {
            name: values
            for name, values in columns.items()
            if name == "estimate" or not np.isnan(values).all()
        }
        return Estimates(status, reported, log.messages, log.traceback)


def _as_columns(value: Any) -> list[float]:
    if not isinstance(value, Mapping):
        numbers = np.asarray(value, dtype=float).ravel()
        if len(numbers) not in (1, 2, 4):
            raise ValueError(
                "return an estimate, (estimate, se), (estimate, se, lower, upper) or a dict"
            )
        value = dict(zip(_COLUMNS, numbers, strict=False))
    for name in value.keys() - set(_COLUMNS):
        raise ValueError(f"it returned {name!r}, which is none of {', '.join(_COLUMNS)}")
    return [np.nan if value.get(name) is None else float(value[name]) for name in _COLUMNS]
