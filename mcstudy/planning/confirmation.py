"""A plan's figures at its real size: maximum likelihood with Wald intervals, on simulated tests."""

from dataclasses import dataclass

import numpy as np

from mcstudy.likelihood.information import BATCHES
from mcstudy.methods.asymptotic import value_and_error
from mcstudy.planning.choices import Choice, filled
from mcstudy.planning.criteria import Figures, spelt_out
from mcstudy.planning.problem import Problem
from mcstudy.sampling.durations import durations
from mcstudy.study.loading import Study

_NUMBERS_AT_ONCE = 1 << 18
_ERRORS = 2  # Monte Carlo errors that chance explains


@dataclass(frozen=True)
class Confirmation:
    """Each figure is a value and its Monte Carlo standard error."""

    replicates: int
    failed: int  # fits with no estimate of something, which are left out
    figures: dict[str, tuple[float, float]]  # the criterion, and each requirement's left side
    missed: tuple[str, ...]  # the requirements that it misses by more than chance explains


def confirm(problem: Problem, choice: Choice, replicates: int) -> Confirmation:
    request, cell = problem.request, problem.cell(choice)
    goal, expectations = problem.goal(cell), problem.expectations(cell)
    free, scheme = expectations.free, expectations.scheme
    named, parameters = request.design.estimand_formulas, tuple(problem.guess)
    estimands = {name: name for name in free}
    estimands |= {k: spelt_out(term.estimand, named, parameters) for k, term in goal.terms.items()}
    known = {k: v for k, v in request.method.items() if k.lower() == "known"}
    content = {k: v for k, v in request.content.items() if k in ("seed", "level", "family")} | {
        "model": problem.model_table,
        "sample": filled(problem.table, problem.keys, choice),
        "estimands": estimands,
        "method": {"name": "mle", "interval": "wald", **known},
    }
    study = Study(content, request.folder, {})
    (fits,) = study.compute(0, [0], 0, replicates)
    params = cell.model.matrix(problem.guess)
    step, tests = max(1, _NUMBERS_AT_ONCE // cell.width), []
    for start in range(0, replicates, step):
        samples = study.work(0, start, min(start + step, replicates)).samples
        tests.append([samples.failed, durations(cell.model, scheme, params, samples, start)])
    failures, lasted = np.hstack(tests)
    names = [target.name for target in study.methods[0][0].targets]
    estimate, lower, upper = (
        dict(zip(names, fits.columns[column], strict=True))
        for column in ("estimate", "lower", "upper")
    )
    fitted = np.isfinite(fits.columns["estimate"]).all(axis=0)

    def figures(used: np.ndarray) -> Figures:
        found = problem.counts(cell, failures[used].mean(), lasted[used].mean())
        kept = used & fitted
        kept &= kept.sum() > 1
        spread = np.array([estimate[name][kept] for name in free])
        covariance = np.atleast_2d(np.cov(spread)) if kept.any() else np.full((1, 1), np.nan)
        found |= {"determinant": np.linalg.det(covariance), "trace": np.trace(covariance)}
        for name, term in goal.terms.items():
            if name not in estimate or not kept.any():
                found[name] = np.nan
            elif term.kind == "power":  # a test with no fit rejects nothing
                null = problem.null(cell, term.null)
                found[name] = ((lower[name] > null) | (upper[name] < null))[used].mean()
            elif term.kind == "width":
                width = (upper[name] - lower[name])[kept]
                found[name] = np.nansum(width) / (~np.isnan(width)).sum()
            else:
                found[name] = estimate[name][kept].var(ddof=1) ** (1 if term.kind == "var" else 0.5)
        return found

    batch = np.arange(replicates) % BATCHES
    each = [figures(batch != left_out) for left_out in range(-1, BATCHES)]
    formulas = [goal.criterion, *(requirement.formula for requirement in goal.requirements)]
    random = [
        f for f in formulas if f.of_precision or f.names & {"duration", "failures", "removed"}
    ]
    found = {f.text: value_and_error(np.array([f(one) for one in each])) for f in random}
    excess = {
        r: value_and_error(np.array([r.excess(one) for one in each])) for r in goal.requirements
    }
    missed = tuple(str(r) for r, (value, error) in excess.items() if value > _ERRORS * error)
    return Confirmation(replicates, int((~fitted).sum()), found, missed)
