"""A scheme run on units with laws of their own: groups on one joint test, or drawn covariates.

Such units share no scale of cumulative hazard, so each one's lifetime is drawn, and the test is run
as it would be in the laboratory. Units to be removed are picked at random among the survivors.
Balakrishnan and Rasouli (2008), Computational Statistics and Data Analysis 52, 2725-2738.
"""

import math

import numpy as np

from mcstudy.compiler.jit import kernel
from mcstudy.errors import InputError
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.hybrid import BinomialRemovals, Hybrid
from mcstudy.sampling.schemes.inspection import ROUNDING, ProgressiveTypeI
from mcstudy.sampling.schemes.progressive import Progressive
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.sampling.schemes.ranked_sets import RankedSets
from mcstudy.sampling.schemes.records import Records
from mcstudy.sampling.stopping import StoppingRule

_REMOVAL_ORDER = 2  # the part of the streams; the schemes themselves use 0 and 1


def check_runs_on_unlike_units(scheme: Scheme) -> None:
    if isinstance(scheme, Records | RankedSets):
        raise InputError(
            "records and ranked sets compare units of one law, and these have several: "
            "leave out joint and drawn covariates, and give each stress a group of its own"
        )


def set_size(scheme: Scheme) -> int:
    """How many units are put on test, and leave it, together."""
    return scheme.group_size if isinstance(scheme, Progressive) else 1


@kernel
def _run_tests(
    time: np.ndarray,
    by_time: np.ndarray,
    by_lot: np.ndarray,
    removals: np.ndarray,
    removals_until: float,
    deadlines: np.ndarray,
    visits: np.ndarray,
    rank: np.ndarray,
) -> None:
    """From lifetimes (rows, units) to the times at which the units leave, in place.

    `deadlines` has one for each number of failures, and `visits` a time, a number and a share in
    each row. `rank` comes as 0, and gets the number of a unit's failure, or -1 for a removal.
    """
    rows, units = time.shape
    for row in range(rows):
        planned = removals[min(row, len(removals) - 1)]
        at_risk, failures, visit, first, lot = units, 0, 0, 0, 0
        while at_risk:
            while rank[row, by_time[row, first]]:
                first += 1
            unit = by_time[row, first]
            now, deadline = time[row, unit], deadlines[failures]
            if visit < len(visits) and visits[visit, 0] < now:
                now, number, share = visits[visit, 0], visits[visit, 1], visits[visit, 2]
                removed, visit = int(number + share * at_risk + ROUNDING), visit + 1
            elif deadline < now:
                now, removed = deadline, at_risk
            else:
                due = failures < len(planned) and now <= removals_until
                removed = int(planned[failures]) if due else 0
                failures, at_risk = failures + 1, at_risk - 1
                rank[row, unit] = failures
                if deadlines[failures] < now:
                    removed = at_risk
            for _ in range(min(removed, at_risk)):
                while rank[row, by_lot[row, lot]]:
                    lot += 1
                time[row, by_lot[row, lot]], rank[row, by_lot[row, lot]] = now, -1
                at_risk -= 1


def observe(scheme: Scheme, lifetimes: np.ndarray, streams: Streams) -> Samples:
    """What the test sees of (rows, units) lifetimes, with a column for each unit, in no order."""
    if isinstance(scheme, RandomCensoring):
        ends = scheme.censoring_times(streams)
        failed = lifetimes <= ends
        return Samples(
            np.minimum(lifetimes, ends), np.stack([failed, ~failed], axis=1, dtype=float)
        )
    if isinstance(scheme, Progressive) and scheme.group_size > 1:
        return _first_failures(scheme, lifetimes, streams)
    time, rank = _outcomes(scheme, lifetimes, streams)
    counts = np.zeros((len(time), len(scheme.sections), time.shape[1]))
    counts[:, 1] = rank < 0
    skipped = scheme.skipped if isinstance(scheme, Progressive) else 0
    counts[:, 0] = rank > skipped
    if skipped:
        counts[:, 2] = (rank > 0) & (rank <= skipped)
        first = np.where(rank > skipped, time, np.inf).min(axis=1, keepdims=True)
        time = np.where(counts[:, 2] > 0, first, time)
    return Samples(time, counts, scheme.sections)


def _first_failures(scheme: Progressive, lifetimes: np.ndarray, streams: Streams) -> Samples:
    """Neighbouring units make a set, which is tested as one unit with the least of their lives."""
    size = scheme.group_size
    sets = lifetimes.reshape(len(lifetimes), -1, size)
    seen = observe(Progressive((scheme.removals + 1) // size - 1), sets.min(axis=2), streams)
    first = sets.argmin(axis=2)[:, :, None] == np.arange(size)
    failed = (first & (seen.failures[:, :, None] > 0)).reshape(lifetimes.shape)
    counts = np.stack([failed, ~failed], axis=1, dtype=float)
    return Samples(np.repeat(seen.time, size, axis=1), counts)


def _outcomes(
    scheme: Scheme, lifetimes: np.ndarray, streams: Streams
) -> tuple[np.ndarray, np.ndarray]:
    units, until = scheme.units, math.inf
    removals, visits, rule = np.zeros((1, 0)), np.zeros((0, 3)), StoppingRule.at_time(math.inf)
    if isinstance(scheme, Progressive):
        removals = scheme.removals[None]
    elif isinstance(scheme, Hybrid):
        rule, until = scheme.rule, scheme.removals_until
        if isinstance(scheme.removals, BinomialRemovals):
            removals = scheme.removals.draw(units, streams)
        elif scheme.removals is not None:
            removals = scheme.removals[None]
    else:
        assert isinstance(scheme, ProgressiveTypeI)
        visits = np.column_stack([scheme.times, [*scheme.removals, 0], [*scheme.shares, 1]])
    deadlines = np.empty(units + 1)
    for failures, deadline in rule.deadlines:
        deadlines[failures:] = deadline
    # The lots are drawn before the test, so the survivors' order is still a random one at any time.
    picks_some = len(visits) > 1 or removals[:, :-1].any() or isinstance(scheme, Hybrid)
    by_time = np.argsort(lifetimes, axis=1)
    by_lot = np.argsort(streams.uniform(units, _REMOVAL_ORDER), axis=1) if picks_some else by_time
    time, rank = lifetimes.copy(), np.zeros(lifetimes.shape, np.int64)
    _run_tests(time, by_time, by_lot, removals.astype(float), until, deadlines, visits, rank)
    return time, rank
