"""Test plans, as tables for reading and as records for other programs."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mcstudy.output import labels
from mcstudy.output.content import Entry
from mcstudy.output.table import Table
from mcstudy.planning.planner import Candidate, Plan
from mcstudy.sampling.removals import format_removals


def record(plan: Plan) -> dict[str, Any]:
    """A factor that has the name of a result gets "model_" before it."""
    results = {
        "criterion": plan.problem.request.criterion,
        **_figures(plan.best),
        "proven": plan.found.proven,
        "rank": plan.rank,
        "simulated": plan.found.simulated,
        "runners_up": [one.chosen | _figures(one) for one in plan.runners_up],
        "sensitivity": [
            {
                "parameter": s.parameter,
                "at": s.value,
                "best": s.best.chosen | {"value": s.best.value},
            }
            | _figures(s.kept)
            for s in plan.sensitivity
        ],
        "notes": list(_notes(plan)),
    }
    taken = results.keys() - {"failures"}
    factors = {f"model_{k}" if k in taken else k: v for k, v in plan.factors.items()}
    return {"cell": plan.problem.number + 1} | factors | plan.best.chosen | results


def _figures(one: Candidate) -> dict[str, Any]:
    found: dict[str, Any] = {
        "value": one.value,
        "mcse": one.error,
        "efficiency": one.efficiency,
        "expected_duration": one.duration,
        "expected_failures": one.failures,
    }
    if one.reached:
        found |= {"met": not one.nearest, "reached": one.reached, "nearest": one.nearest}
    if own := one.confirmation:
        figures = {k: {"value": value, "mcse": mcse} for k, (value, mcse) in own.figures.items()}
        found["confirmed"] = {
            "replicates": own.replicates,
            "failed": own.failed,
            "figures": figures,
        }
    return found


def _notes(plan: Plan) -> Iterator[str]:
    best, found = plan.best, plan.found
    if best.nearest and plan.rank == 1:
        yield (
            f"No plan {'' if found.proven else 'that was tried '}meets "
            f"{' and '.join(best.nearest)}. "
            f"The nearest that can be met is {' and '.join(best.nearest.values())}, by this one."
        )
    if plan.problem.keys:
        yield (
            "Proven best: every plan that could be better was tried."
            if found.proven
            else "Not proven best: it is the best that a search found."
        )
    for name in found.at_edge:
        yield f"{name} is at the end of the range that is searched: beyond it may be better still."
    if found.simulated:
        yield "The information is simulated: its Monte Carlo errors are in brackets."
    if own := best.confirmation:
        yield (
            f"Simulated: maximum likelihood with Wald intervals, on {own.replicates:,} tests of "
            "each plan, with Monte Carlo errors in brackets. Failed fits are left out."
        )


def _number(value: float, error: float = 0.0) -> Entry:
    text = "-" if math.isnan(value) else f"{value:.5g}"
    return Entry(text, f"{error:.2g}" if error > 0 else "", value=value)


def _chosen(name: str, value: Any) -> str:
    if name.endswith("removals"):
        return format_removals(np.array(value))
    return ", ".join(
        f"{x:.5g}" if isinstance(x, float) else str(x) for x in np.ravel(value).tolist()
    )


def _columns(one: Candidate, criterion: str, confirmed: bool = True) -> dict[Any, Entry]:
    found: dict[Any, Entry] = {criterion: _number(one.value, one.error)}
    found["Efficiency"] = Entry(f"{one.efficiency:.4f}".replace("nan", "-"), value=one.efficiency)
    found |= {k: _number(value) for k, value in one.reached.items() if k not in found}
    found.setdefault("duration", _number(one.duration))
    found.setdefault("failures", _number(one.failures))
    if confirmed and (own := one.confirmation):
        found |= {("Simulated", name): _number(*both) for name, both in own.figures.items()}
        found["Simulated", "failed fits"] = Entry(str(own.failed))
    return {k: v for k, v in found.items() if k not in one.chosen}


def _table(stubs: list[dict[Any, Any]], figures: list[dict[Any, Entry]], **words: Any) -> Table:
    left, right = (list(dict.fromkeys(k for row in rows for k in row)) for rows in (stubs, figures))
    right = [name for name in right if name not in left]
    rows = [
        [*(str(stub.get(k, "")) for k in left), *(own.get(k, "") for k in right)]
        for stub, own in zip(stubs, figures, strict=True)
    ]
    return Table([*left, *right], rows, stubs=len(left), **words)


def _choices(one: Candidate) -> dict[str, str]:
    return {name: _chosen(name, value) for name, value in one.chosen.items()}


def settled(plan: Plan) -> list[str]:
    """The factors that were given."""
    return [
        labels.Names().setting(k, v) for k, v in plan.factors.items() if k not in plan.best.chosen
    ]


def tables(plans: Sequence[Plan]) -> list[Table]:
    found, listed = [], [plan for plan in plans if not plan.problem.keys]
    request = plans[0].problem.request
    goal = (
        f"least {request.criterion}"
        + " with " * bool(request.require)
        + " and ".join(request.require)
    )
    for plan in plans:
        if plan.problem.keys:
            each = [plan.best, *plan.runners_up]
            found += [
                _table(
                    [{"Rank": k, **_choices(one)} for k, one in enumerate(each, 1)],
                    [_columns(one, request.criterion) for one in each],
                    title=f"Cell {plan.problem.number + 1}: {goal}",
                    subtitle=settled(plan),
                    notes=list(_notes(plan)),
                ),
                *_sensitivity(plan),
            ]
    if listed:
        first = listed[0].factors
        fixed = {k: v for k, v in first.items() if all(p.factors.get(k) == v for p in listed)}
        listed.sort(key=lambda plan: (plan.contest, plan.rank))
        stubs = [
            {"Rank": plan.rank, "Cell": plan.problem.number + 1}
            | {k: labels.factor_value(k, v) for k, v in plan.factors.items() if k not in fixed}
            for plan in listed
        ]
        figures = [
            {"expected failures" if k == "failures" else k: v for k, v in own.items()}
            for own in (_columns(plan.best, request.criterion) for plan in listed)
        ]
        notes = list(dict.fromkeys(note for plan in listed for note in _notes(plan)))
        subtitle = [labels.Names().setting(k, v) for k, v in fixed.items()]
        found += [
            _table(stubs, figures, title=f"Listed plans: {goal}", subtitle=subtitle, notes=notes),
            *(table for plan in listed for table in _sensitivity(plan)),
        ]
    return found


def _sensitivity(plan: Plan) -> Iterator[Table]:
    if plan.sensitivity:
        criterion = plan.problem.request.criterion
        stubs = [
            {"If": f"{s.parameter} = {s.value:.5g}"}
            | {("Best then", k): v for k, v in _choices(s.best).items()}
            for s in plan.sensitivity
        ]
        figures = [
            {("The chosen plan then", k): v for k, v in _columns(s.kept, criterion, False).items()}
            for s in plan.sensitivity
        ]
        yield _table(stubs, figures, title=f"Cell {plan.problem.number + 1}, if the guess is off")
