"""Test plans, as tables for reading and as records for other programs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcstudy.output import labels
from mcstudy.output.content import Entry
from mcstudy.output.table import Table
from mcstudy.planning.planner import Candidate, Plan
from mcstudy.sampling.removals import format_removals

_ROUNDING = 1e-9  # of a value: numbers that are nearer differ by the arithmetic alone
_COINCIDENT = 1e-4  # of a time


def record(plan: Plan) -> dict[str, Any]:
    """A factor that has the name of a result gets "model_" before it."""
    results = {
        "criterion": plan.problem.request.criterion,
        **_figures(plan.best),
        "efficiency": plan.efficiency,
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
        "notes": [*_findings(plan), *_proof(plan), *_legend(plan)],
    }
    taken = results.keys() - {"failures"}
    factors = {f"model_{k}" if k in taken else k: v for k, v in plan.factors.items()}
    return {"cell": plan.problem.number + 1} | factors | plan.best.chosen | results


def _figures(one: Candidate) -> dict[str, Any]:
    found: dict[str, Any] = {
        "value": one.value,
        "mcse": one.error,
        "efficiency": one.efficiency,
        "expected_duration": one.duration[0],
        "expected_failures": one.failures[0],
    }
    errors = {"expected_duration": one.duration, "expected_failures": one.failures} | one.reached
    if any(error > 0 for _, error in errors.values()):
        found["mcse_of"] = {name: error for name, (_, error) in errors.items()}
    if one.reached:
        reached = {name: value for name, (value, _) in one.reached.items()}
        found |= {"met": not one.nearest, "reached": reached, "nearest": one.nearest}
    if own := one.confirmation:
        figures = {k: {"value": value, "mcse": mcse} for k, (value, mcse) in own.figures.items()}
        found["confirmed"] = {
            "replicates": own.replicates,
            "failed": own.failed,
            "figures": figures,
            "missed": list(own.missed),
        }
    return found


def _findings(plan: Plan) -> Iterator[str]:
    best, found, keys = plan.best, plan.found, plan.problem.keys
    if best.nearest and (keys or plan.rank == 1):
        yield (
            f"No plan {'' if found.proven else 'that was tried '}meets "
            f"{' and '.join(best.nearest)}. "
            f"The nearest that can be met is {' and '.join(best.nearest.values())}, by this one."
        )
    elif best.confirmation and best.confirmation.missed and not best.nearest:
        yield (
            f"When simulated, it misses {' and '.join(best.confirmation.missed)}: "
            "ask for more than you need, and confirm again."
        )
    if keys and "time" not in keys[0].kind and sum(f.score == found.score for f in found.tried) > 1:
        latest = ": this one withdraws its units latest" * (keys[0].kind == "removals")
        yield f"Other plans are just as good{latest}."
    for key in keys:
        times = np.array(best.chosen[key.name] if key.kind == "times" else ())
        if (np.diff(times) < _COINCIDENT * np.abs(times[1:])).any():
            yield f"Two of the {key.name} coincide: a plan with one fewer is as good."
    for name in found.at_edge:
        yield f"{name} is at the end of the range that is searched: beyond it may be better still."


def _proof(plan: Plan) -> Iterator[str]:
    if plan.problem.keys:
        yield (
            "Proven best: every plan that could be better was tried."
            if plan.found.proven
            else "Not proven best: it is the best that a search found."
        )


def _legend(plan: Plan) -> Iterator[str]:
    if plan.found.simulated:
        yield "The information is simulated: its Monte Carlo errors are in brackets."
    if own := plan.best.confirmation:
        yield (
            f"Simulated: maximum likelihood with Wald intervals, on {own.replicates:,} tests of "
            "each plan, with Monte Carlo errors in brackets. Failed fits are left out."
        )


def _number(value: float, error: float = 0.0) -> Entry:
    text = "-" if math.isnan(value) else f"{value:.5g}"
    return Entry(text, _digits(error) if error > _ROUNDING * abs(value) else "", value=value)


def _digits(error: float) -> str:
    return f"{float(f'{error:.2g}'):g}"


def _chosen(name: str, value: Any) -> str:
    if name.endswith("removals"):
        return format_removals(np.array(value))
    return ", ".join(
        f"{x:.5g}" if isinstance(x, float) else str(x) for x in np.ravel(value).tolist()
    )


def _columns(one: Candidate, criterion: str, confirmed: bool = True) -> dict[Any, Entry]:
    found: dict[Any, Entry] = {criterion: _number(one.value, one.error)}
    found["Efficiency"] = Entry(f"{one.efficiency:.4f}".replace("nan", "-"), value=one.efficiency)
    found |= {k: _number(*both) for k, both in one.reached.items() if k not in found}
    if one.nearest:
        found["Request"] = Entry("missed")
    found.setdefault("duration", _number(*one.duration))
    found.setdefault("failures", _number(*one.failures))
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
    """Several cells are first ranked in one table, and have their own only for runners-up."""
    request = plans[0].problem.request
    goal = f"least {request.criterion}"
    goal += " with " * bool(request.require) + " and ".join(request.require)
    alone = len(plans) == 1 and bool(plans[0].problem.keys)
    found = [] if alone else [_ranking(plans, goal)]
    for plan in plans:
        if alone or plan.runners_up:
            each = [plan.best, *plan.runners_up]
            ranks = (1 + sum(_better(other, one) for other in each) for one in each)
            found.append(
                _table(
                    [{"Rank": k, **_choices(one)} for k, one in zip(ranks, each, strict=True)],
                    [_columns(one, request.criterion) for one in each],
                    title=f"Cell {plan.problem.number + 1}: {goal}",
                    subtitle=settled(plan),
                    notes=[*_findings(plan), *_proof(plan), *_legend(plan)],
                )
            )
        found += _sensitivity(plan)
    return found


def _better(one: Candidate, other: Candidate) -> bool:
    return one.score < other.score - _ROUNDING * abs(other.score)


def _ranking(plans: Sequence[Plan], goal: str) -> Table:
    plans = sorted(plans, key=lambda plan: (plan.contest, plan.rank))
    opened = {name for plan in plans for name in plan.best.chosen}
    fixed = {
        name: value
        for name, value in plans[0].factors.items()
        if name not in opened and all(plan.factors.get(name) == value for plan in plans)
    }
    stubs, figures = [], []
    for plan in plans:
        given = {k: labels.factor_value(k, v) for k, v in plan.factors.items() if k not in fixed}
        given |= {k: str(v).strip("()") for k, v in given.items() if k.endswith("removals")}
        place = {"Rank": plan.rank, "Cell": plan.problem.number + 1}
        stubs.append(place | given | _choices(plan.best))
        own = _columns(
            replace(plan.best, efficiency=plan.efficiency), plan.problem.request.criterion
        )
        if plan.problem.keys:
            own["Proven"] = Entry("yes" if plan.found.proven else "no")
        figures.append({"expected failures" if k == "failures" else k: v for k, v in own.items()})
    cells: dict[str, list[int]] = {}
    for plan in plans:
        for note in _findings(plan):
            cells.setdefault(note, []).append(plan.problem.number + 1)
    notes = [
        f"Cell{'s' * (len(own) > 1)} {', '.join(map(str, sorted(own)))}: {note}"
        for note, own in cells.items()
    ]
    notes += dict.fromkeys(note for plan in plans for note in _legend(plan))
    subtitle = [labels.Names().setting(k, v) for k, v in fixed.items()]
    return _table(stubs, figures, title=f"Plans by rank: {goal}", subtitle=subtitle, notes=notes)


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
