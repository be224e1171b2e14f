"""What the tests of groups, causes and stresses share: a study's samples, and a plain search."""

import tomllib

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from mcstudy.numerics.streams import Streams
from mcstudy.plugins.calling import Log
from mcstudy.records import STATUS_NAMES
from mcstudy.study.loading import load_study


def study_of(text):
    return load_study(tomllib.loads(text))


def draw(study, rows, cell=0):
    own = study.cells[cell]
    with np.errstate(all="ignore"):
        return own.draw(Streams.of(own.key, 0, rows), Log(False))


def units(study, samples, row, cell=0):
    """A line for each time and kind, with the stratum, the cause and the covariates."""
    causes = {place: cause for (_, cause), place in study.cells[cell].model.places.items()}
    stratum = np.repeat(range(len(samples.strata)), [s.stop - s.start for s in samples.strata])
    columns = {name: c[row % len(c)] for name, c in samples.columns.items()}
    frames = [
        pd.DataFrame(
            {"time": samples.time[row], "count": count, "stratum": stratum, **columns}
            | {"kind": section.kind.name.lower(), "cause": causes[section.population]}
        )
        for section, count in zip(
            samples.sections, samples.counts[row % len(samples.counts)], strict=True
        )
    ]
    return pd.concat(frames).query("count > 0")


def results(study, rows, method=0, cell=0):
    """By column, a frame of replicates by estimand; and the statuses."""
    found = study.compute(cell, [method], 0, rows)[0]
    names = [target.name for target in study.methods[cell][method].targets]
    columns = {name: pd.DataFrame(c.T, columns=names) for name, c in found.columns.items()}
    return columns | {"status": np.array(STATUS_NAMES)[found.status]}


def truths(study, cell=0):
    return {target.name: target.truth for target in study.methods[cell][0].targets}


def maximise(log_likelihood, start):
    """The point and the value, by SciPy."""

    def cost(point):
        with np.errstate(all="ignore"):
            value = -log_likelihood(*point)
        return value if np.isfinite(value) else 1e100

    point = minimize(cost, start, method="BFGS").x
    options = {"xatol": 1e-8, "fatol": 1e-11, "maxfev": 4000}
    found = minimize(cost, point, method="Nelder-Mead", options=options)
    return found.x, -found.fun


def weibull_terms(time, failed, shape, scale):
    hazard = (time / scale) ** shape
    return failed * np.log(shape * hazard / time) - hazard


def assert_mean(values, expected, errors=4):
    values = np.asarray(values, dtype=float)
    assert abs(values.mean() - expected) < errors * values.std() / np.sqrt(len(values))


def assert_same_mean(one, other, errors=4):
    one, other = np.asarray(one, dtype=float), np.asarray(other, dtype=float)
    assert abs(one.mean() - other.mean()) < errors * np.sqrt(
        one.var() / len(one) + other.var() / len(other)
    )
