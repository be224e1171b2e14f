"""The criterion and the requirements against the one number that is open."""

from typing import Any, NamedTuple

import numpy as np

from mcstudy.errors import InputError
from mcstudy.planning.choices import Choice
from mcstudy.planning.planner import Plan

_POINTS = 60
_LEAST, _MOST = 0.03, 2.5  # times the best size, or the cumulative hazard at the best time
_HAZARDS = np.exp(np.linspace(-13, 4, 1000))


class Curve(NamedTuple):
    formula: str
    x: np.ndarray  # (points,), ascending
    y: np.ndarray
    best: int  # the point of the best plan
    limit: np.ndarray | None  # of a requirement


def curves(plan: Plan) -> list[Curve]:
    """None unless just one number is open. The number is not drawn against itself."""
    problem, best = plan.problem, plan.found.choice
    if not (choices := _along(plan)):
        return []
    goal, key = problem.goal(problem.cell(best)), problem.keys[0]
    drawn = [(goal.criterion, None), *((r.formula, r.limit) for r in goal.requirements)]
    points: dict[float, Any] = {}
    for choice in (*choices, best):
        with np.errstate(all="ignore"):
            try:
                figures = problem.figures(problem.cell(choice), problem.guess)
            except InputError:  # as for more failures than units
                continue
        first = {name: np.ravel(own)[0] for name, own in figures.items()}
        points[np.ravel(choice[key.path])[0]] = first
    x = np.array(sorted(points))
    at_best = int(np.searchsorted(x, np.ravel(best[key.path])[0]))

    def values(formula: Any) -> np.ndarray:
        return np.array([float(formula(points[one])) for one in x])

    found = [
        Curve(f.text, x, values(f), at_best, values(limit) if limit else None) for f, limit in drawn
    ]
    return [curve for curve in found if not np.allclose(curve.y, x, rtol=1e-3, atol=0)] or found[:1]


def _along(plan: Plan) -> list[Choice]:
    keys, best = plan.problem.keys, plan.found.choice
    if [key.kind for key in keys] == ["share", "share"]:
        one, other = (key.path for key in keys)
        total = best[one] + best[other]
        sizes = np.unique(np.linspace(1, total - 1, _POINTS).round()).astype(int).tolist()
        return [{one: size, other: total - size} for size in sizes]
    if len(keys) != 1 or keys[0].kind in ("share", "removals") or np.size(best[keys[0].path]) > 1:
        return []
    key, value = keys[0], np.ravel(best[keys[0].path])[0]
    shares = np.linspace(_LEAST, _MOST, _POINTS)
    if key.kind in ("n", "failures"):
        # The sizes that the search tried suit a formula such as failures = "0.8 * n".
        tried = [found.choice[key.path] for found in plan.found.tried]
        sizes = np.unique(np.ceil(shares * value)).astype(int).tolist()
        return [{key.path: k} for k in (*sizes, *tried[:: 1 + len(tried) // 20]) if k <= sizes[-1]]
    clock = plan.problem.time_at(key)
    hazard = _HAZARDS[np.nanargmin(np.abs(np.array(clock(_HAZARDS)) - value))]
    return [{key.path: (t,) if key.kind == "times" else t} for t in clock(hazard * shares)]
