"""The scores of many progressive plans of one size, at a few microseconds each.

Information, failures and duration are linear in what `at_risk.given_failures` gives for a plan. So
the quadrature is done once, for each of those numbers alone, and a plan then costs its chain and a
matrix product.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcstudy.planning.compositions import Scorer
from mcstudy.planning.problem import Problem
from mcstudy.sampling.at_risk import (
    FAILING,
    RUNNING,
    WITHDRAWN,
    AtFailures,
    course_of,
    given_failures,
    removals_and_end,
)
from mcstudy.sampling.expected import expected_duration
from mcstudy.sampling.schemes.stratified import Stratified
from mcstudy.study.cells import Cell

_MOST_UNITS = 1000  # the quadratures take time as the square of this, and a second at it
_NUMBERS_AT_ONCE = 1 << 20


def linear_scorer(problem: Problem, cell: Cell, values: Mapping[str, float]) -> Scorer | None:
    """For the removals of `cell`; None unless it is one test whose information has a quadrature."""
    expectations = problem.expectations(cell)
    model, scheme = expectations.model, expectations.scheme
    tests = (
        [scheme.scheme_of(g) for g in scheme.groups] if isinstance(scheme, Stratified) else [scheme]
    )
    if len(tests) > 1 or not expectations.by_quadrature or scheme.units > _MOST_UNITS:
        return None
    course, planned = course_of(tests[0]), removals_and_end(tests[0])
    if not isinstance(course, AtFailures) or not planned:
        return None
    if len(planned[0]) != cell.values.get("failures"):  # a rule stops it at another failure
        return None
    if expectations.checked_information(values).simulated:
        return None
    n, m = course.units, len(planned[0])
    size = int(cell.values["group_size"]) if cell.factors["censoring"] == "first_failure" else 1
    step = min(course.step, 0.7 / np.sqrt(m))  # which suits any plan of m failures

    def alone(kind: int) -> AtFailures:
        given = np.zeros((n, 4, n))
        given[:, kind] = np.eye(n)
        return replace(course, given=given, step=step)

    failing, withdrawn = (
        expectations.integrated(values, alone(k))[1] for k in (FAILING, WITHDRAWN)
    )
    goal, start, running = problem.goal(cell), np.nan, np.zeros(n)
    if "duration" in goal.names:
        start, running = expected_duration(model, scheme, model.matrix(values), alone(RUNNING))
    endless = np.isinf(running)

    def scores(plans: np.ndarray) -> np.ndarray:
        given = given_failures(size * (plans + 1) - 1).transpose(1, 2, 0)
        matrix = failing.matrix @ given[FAILING] + withdrawn.matrix @ given[WITHDRAWN]
        duration = start + np.where(endless, 0, running) @ given[RUNNING]
        duration[given[RUNNING, endless].any(axis=0)] = np.inf
        failures = failing.failures @ given[FAILING]
        with np.errstate(all="ignore"):
            figures = problem.figures_from(cell, values, matrix, failures, duration)
            return np.broadcast_to(goal.score(figures), len(plans))

    def in_runs(plans: np.ndarray) -> np.ndarray:
        runs = min(len(plans), 1 + len(plans) * 4 * n // _NUMBERS_AT_ONCE)
        return np.concatenate([scores(run) for run in np.array_split(plans, runs)])

    return in_runs
