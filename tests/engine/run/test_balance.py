"""The cutting of work into tasks, on a made-up clock."""

import heapq
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from mcstudy.engine.run import tasks
from mcstudy.engine.run.backlog import Backlog
from mcstudy.records import CellDesign, Design, Estimates, MethodDesign, Target

METHOD = MethodDesign("m", "m", "", 0.95, (Target("t", 0),))


def simulate(costs, replicates, workers, monkeypatch, sizes=None, call=1e-4):
    """When the last worker ends, the longest task, and the calls made."""
    factors = [{"n": n} for n in sizes] if sizes else [{}] * len(costs)
    cells = tuple(CellDesign(k + 1, str(k), each, (METHOD,)) for k, each in enumerate(factors))
    design, clock, calls = Design("", 1, replicates, 0.95, cells), [0.0], []

    def compute(cell, methods, start, stop):
        clock[0] += call + costs[cell] * (stop - start)
        calls.append((cell, start, stop))
        return [Estimates(np.zeros(stop - start, np.int8), {})]

    monkeypatch.setattr(tasks, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    study, backlog = SimpleNamespace(design=design, compute=compute), Backlog(design)
    backlog.extend(tasks.Piece(k, (0,), 0, replicates) for k in range(len(costs)))
    running, now, longest, order = [], 0.0, 0.0, count()
    while backlog or running:
        while backlog and len(running) < workers:
            clock[0] = now
            outcome = tasks.perform(study, backlog.take(0.25, workers))
            longest = max(longest, clock[0] - now)
            heapq.heappush(running, (clock[0], next(order), outcome))
        now, _, outcome = heapq.heappop(running)
        backlog.learn(outcome)
    reached = [0] * len(costs)
    for cell, start, stop in sorted(calls):
        assert start == reached[cell]
        reached[cell] = stop
    assert reached == [replicates] * len(costs)
    return now, longest, len(calls)


@pytest.mark.parametrize(
    "costs",
    [[5e-7] * 50 + [0.05], [0.05] + [5e-7] * 50, [1e-6, 1e-2] * 10, [1e-6] * 9 + [1e-2] * 9],
)
@pytest.mark.parametrize("told_by_n", [False, True])
def test_cells_of_very_different_cost_are_balanced(costs, told_by_n, monkeypatch):
    sizes = [round(cost * 1e8) for cost in costs] if told_by_n else None
    ended, longest, _ = simulate(costs, 2000, 8, monkeypatch, sizes)
    assert ended < 1.1 * 2000 * sum(costs) / 8
    assert longest < 1


def test_a_small_cell_takes_few_calls(monkeypatch):
    assert simulate([5e-7] * 1000, 200, 2, monkeypatch)[2] < 2.1 * 1000
    assert simulate([5e-7] * 1000, 200, 2, monkeypatch, [50] * 1000)[2] < 1.1 * 1000


def test_a_dear_call_does_not_shrink_tasks_to_nothing(monkeypatch):
    ended, _, calls = simulate([1e-3], 5000, 2, monkeypatch, call=0.1)
    assert calls < 60 and ended < 2.2 * 5000 * 1e-3 / 2


def test_a_cell_far_dearer_than_its_like_holds_no_worker(monkeypatch):
    costs = [1e-5] * 30 + [1e-3]
    ended, longest, _ = simulate(costs, 20_000, 8, monkeypatch, [50] * len(costs))
    assert ended < 1.1 * 20_000 * sum(costs) / 8
    assert longest < 1
