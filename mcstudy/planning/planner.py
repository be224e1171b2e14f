"""From a request to a plan for each cell, with its rivals and its sensitivity to the guess."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mcstudy.errors import InputError, unknown
from mcstudy.formulas.keys import shown
from mcstudy.methods.asymptotic import value_and_error
from mcstudy.planning.choices import Choice
from mcstudy.planning.confirmation import Confirmation, confirm
from mcstudy.planning.criteria import IMPRECISE, OF_THE_MATRIX, USELESS
from mcstudy.planning.problem import Problem, Request
from mcstudy.planning.search import Found, Search
from mcstudy.planning.workers import Workers

_DISTINCT = 0.01  # of a time: a runner-up that is nearer than this is the same plan
_TIE = 1e-9  # scores that are relatively so near differ by the quadrature's error alone


@dataclass
class Candidate:
    """One test, at some values of the parameters."""

    chosen: dict[str, Any]  # the open keys, by their names as factors
    value: float
    error: float  # of a value from simulated information; else 0
    duration: tuple[float, float]  # these three have their errors too
    failures: tuple[float, float]
    reached: dict[str, tuple[float, float]]  # the left side of each requirement
    nearest: dict[str, str]  # for each that it misses, the nearest that it meets
    score: float
    efficiency: float = 1.0  # against the best of its cell
    confirmation: Confirmation | None = None


@dataclass
class Sensitivity:
    parameter: str
    value: float
    best: Candidate  # at that value
    kept: Candidate  # the plan that was made for the guess, at that value


@dataclass
class Plan:
    problem: Problem
    found: Found
    factors: dict[str, Any]
    best: Candidate
    runners_up: list[Candidate]
    contest: int = 0  # the cells that are ranked together share it
    rank: int = 1
    efficiency: float = 1.0  # against the best of those cells
    sensitivity: list[Sensitivity] = field(default_factory=list)


@dataclass
class Planner:
    request: Request
    workers: Workers
    runners_up: int
    off: float
    by: Sequence[str]
    replicates: int  # that confirm each plan; 0 for none

    def plans(self) -> list[Plan]:
        plans: list[Plan] = self.workers.map(self._plan, self.request.problems)
        for plan, problem in zip(plans, self.request.problems, strict=True):
            plan.problem = problem
        for contest, rivals in enumerate(self._contests(plans)):
            if all(plan.best.score >= USELESS for plan in rivals):
                raise self._useless(rivals[0].problem)
            rivals.sort(key=lambda plan: plan.best.score)
            for plan in rivals:
                plan.contest, score = contest, plan.best.score
                plan.rank = 1 + sum(r.best.score < score - _TIE * abs(score) for r in rivals)
                plan.efficiency = _efficiency(
                    plan.problem, plan.found.choice, plan.best, rivals[0].best
                )
            if self.off and not rivals[0].problem.keys and len(rivals) > 1:
                rivals[0].sensitivity = list(self._sensitivity(rivals[0], rivals))
        return plans

    def _contests(self, plans: list[Plan]) -> list[list[Plan]]:
        """The samples are ranked for each model, each at its best if it has an open key."""
        names = dict.fromkeys(name for plan in plans for name in plan.factors)
        for name in set(self.by) - names.keys():
            raise unknown("factor", name, names)
        contests: dict[Any, list[Plan]] = {}
        for plan in plans:
            own = (id(plan.problem.model), *(plan.factors.get(name) for name in self.by))
            contests.setdefault(own, []).append(plan)
        return list(contests.values())

    def _plan(self, problem: Problem) -> Plan:
        self.workers.stage = f"cell {problem.number + 1} of {len(self.request.problems)}"
        self._refuse_unbounded(problem)
        found = Search(problem, problem.guess, self.workers).best()
        if found.error:
            raise found.error
        if found.score >= USELESS and problem.keys:
            raise self._useless(problem)
        choices = [found.choice, *self._runners_up(problem, found)]
        best, *others = (self._candidate(problem, choice, problem.guess) for choice in choices)
        for choice, candidate in zip(choices, [best, *others], strict=True):
            candidate.efficiency = _efficiency(problem, choice, candidate, best)
            if self.replicates:
                with np.errstate(all="ignore"):
                    candidate.confirmation = confirm(problem, choice, self.replicates)
        plan = Plan(problem, found, problem.cell(found.choice).factors, best, others)
        if self.off and problem.keys:
            self.workers.stage += ", with the guess off"
            plan.sensitivity = list(self._sensitivity(plan, [plan]))
        return plan

    @staticmethod
    def _numbers(problem: Problem, choice: Choice) -> list[float]:
        return [x for key in problem.keys for x in np.ravel(choice[key.path]).tolist()]

    def _refuse_unbounded(self, problem: Problem) -> None:
        criterion = self.request.criterion.strip().lower()
        for key in problem.keys:
            sized = key.kind in ("n", "failures", "time") and not self.request.require
            if sized and (criterion in OF_THE_MATRIX or _is_term(criterion)):
                raise InputError(
                    f"{problem.place}.{'.'.join(key.path)} is open, but more is always better for "
                    f'{shown(criterion)}: ask for a precision, as in --require "width(ESTIMAND) <= '
                    '0.5", or put a cost in the criterion'
                )

    def _useless(self, problem: Problem) -> InputError:
        return InputError(
            f"{problem.place}: {shown(self.request.criterion)} has no finite value for any plan. "
            "If it cannot tell the parameters apart, add failures, inspections or levels of "
            "stress, or give the first [[method]] some parameters as known"
        )

    def _runners_up(self, problem: Problem, found: Found) -> list[Choice]:
        kept = [found.choice]
        timed = any(key.kind in ("time", "times") for key in problem.keys[:1])
        for one in sorted(found.tried, key=lambda one: one.score):
            if len(kept) > self.runners_up or one.score >= IMPRECISE:
                break
            own, others = (
                self._numbers(problem, one.choice),
                (self._numbers(problem, c) for c in kept),
            )
            alike = (
                len(o) == len(own) and np.allclose(o, own, _DISTINCT * timed, 0) for o in others
            )
            if not any(alike):
                kept.append(one.choice)
        return kept[1:]

    def _candidate(
        self, problem: Problem, choice: Choice, values: Mapping[str, float]
    ) -> Candidate:
        cell = problem.cell(choice)
        goal, chosen = problem.goal(cell), {}
        for key in problem.keys:
            own = key.whole(choice[key.path])
            if key.kind == "times":  # as numbers, though some were given as formulas
                read = cell.factors.get(key.name, cell.factors.get(key.name.split("_")[-1]))
                own = own if read is None else [float(time) for time in str(read).split(",")]
            chosen[key.name] = own
        with np.errstate(all="ignore"):
            figures = problem.figures(cell, values, timed=True)
            first = {name: np.ravel(own)[0] for name, own in figures.items()}
            value, error = value_and_error(np.ravel(goal.criterion(figures)))
            return Candidate(
                chosen,
                math.inf if math.isnan(value) else value,
                error,
                value_and_error(figures["duration"]),
                value_and_error(figures["failures"]),
                {
                    r.formula.text: value_and_error(np.ravel(r.formula(figures)))
                    for r in goal.requirements
                },
                {str(r): r.nearest(first) for r in goal.requirements if r.shortfall(first)},
                float(goal.score(first)),
            )

    def _sensitivity(self, plan: Plan, rivals: list[Plan]) -> Iterator[Sensitivity]:
        """Each parameter in turn is lower and higher, while the plan's times stay as they are."""
        problem, choice = plan.problem, plan.found.choice
        cell, moved = problem.cell(choice), []
        for name in problem.expectations(cell).free:
            guess, domain = problem.guess[name], cell.model.parameters[name]
            values = (guess + side * self.off * (abs(guess) or 1) for side in (-1, 1))
            moved += [(name, value) for value in values if domain.low < value < domain.high]
        entrants = [rival.problem for rival in rivals]
        found = self.workers.map(partial(self._best_at, entrants), moved)
        for (name, value), best in zip(moved, found, strict=True):
            if best:
                kept = self._candidate(problem, choice, problem.guess | {name: value})
                best = min(kept, best, key=lambda one: one.score) if problem.keys else best
                kept.efficiency = _efficiency(problem, choice, kept, best)
                yield Sensitivity(name, value, best, kept)

    def _best_at(self, rivals: list[Problem], moved: tuple[str, float]) -> Candidate | None:
        values = rivals[0].guess | dict([moved])
        each = [(Search(own, values, self.workers, False).best(), own) for own in rivals]
        found, problem = min(each, key=lambda pair: pair[0].score)
        if found.score >= USELESS:
            return None
        best = self._candidate(problem, found.choice, values)
        if len(rivals) > 1:
            best.chosen = {"cell": problem.number + 1} | best.chosen
        return best


def _efficiency(problem: Problem, choice: Choice, one: Candidate, best: Candidate) -> float:
    """NaN for a plan that misses a requirement: it would seem better than the best."""
    if one.nearest:
        return math.nan
    cell = problem.cell(choice)
    return problem.goal(cell).efficiency(
        best.value, one.value, len(problem.expectations(cell).free)
    )


def _is_term(criterion: str) -> bool:
    """Whether it is one var, se or width, and nothing else."""
    depth = np.cumsum([(letter == "(") - (letter == ")") for letter in criterion])
    opening = max(0, criterion.find("("))
    return criterion[:opening].strip() in ("var", "se", "width") and bool(depth[opening:-1].all())
