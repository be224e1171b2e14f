"""Jeffreys' (1946) prior: the root of the determinant of the expected information.

The information is that of one uncensored lifetime about the unknown parameters, E[s s'] for the
score s, by quadrature over the quantiles. It does not depend on the censoring scheme.

In v, the log of a positive parameter, the log prior is linear in any scale, location or power.
In the rest, the shapes, it is interpolated at Chebyshev points, and continued as a line beyond
them, which is exact for a power tail. That gives a formula, which is compiled like any prior.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from mcstudy.errors import InputError
from mcstudy.families.domains import REAL
from mcstudy.families.family import Family
from mcstudy.families.law import HAZARD
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.components import is_separable
from mcstudy.models.specification import StructuredModel
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import ONE, ZERO, Expr, const, total

_LINEAR = 1e-5  # slopes that agree to this are equal but for the quadrature's error
_REACH = (9.0, 7.0, 5.0, 4.0, 3.0, 2.0)  # of v, tried in turn: far shapes lose their digits
_DEGREES = {1: 32, 2: 16}  # by the number of shapes
_MISFIT = 2e-3  # of the log prior between the points, which moves an estimate by less than that

LogPrior = Callable[[np.ndarray], np.ndarray]  # of v, (points, parameters)


def log_jeffreys(setting: Setting) -> Expr:
    """In the model's symbols, up to a constant. Groups that share no unknown have an information
    matrix in blocks, so their priors multiply."""
    model = setting.model
    if not isinstance(model, StructuredModel):
        return _of_family(setting.family, setting.known)
    groups = model.specification.components
    if any(group.cause for group in groups) or not is_separable(setting):
        raise InputError(
            "Jeffreys' prior is for a single population, or groups that share no unknown: "
            "write the prior as a formula"
        )
    terms = []
    for group in groups:
        known = {n: setting.known[e.data] for n, e in group.formulas if e.data in setting.known}
        if len(known) < len(group.formulas):
            terms.append((1.0, group.population().express(_of_family(group.family, known))))
    return total(terms)


def _of_family(family: Family, known: dict[str, float]) -> Expr:
    law, free = family.law, tuple(name for name in family.parameters if name not in known)
    if ends := (law.lower.symbols | law.upper.symbols) & set(free):
        raise InputError(
            f"Jeffreys' prior does not exist, as the support depends on {min(ends)}: "
            "give that parameter as known, or write the prior as a formula"
        )
    with np.errstate(all="ignore"):
        return _formula(family, free, tuple(known.items()))


def _numerically(family: Family, free: tuple[str, ...], known: dict[str, float]) -> LogPrior:
    t = np.arange(-3.4, 3.75, 1 / 16)  # a double-exponential rule: e^-33 < cumulative hazard < 40
    hazard = np.exp(t - np.exp(-t))
    weight = hazard * (1 + np.exp(-t)) * np.exp(-hazard) / 16
    law = family.law
    slopes = [Derivative(family.symbols[name])(law.log_pdf) for name in free]
    if law.inverse is not None:  # it may cancel, and so never round to an end of the support
        slopes = [substitute(slope, {law.x: law.inverse}) for slope in slopes]
    program = family.program(*slopes, column=None if law.inverse is None else HAZARD, jets=True)

    def log_prior(v: np.ndarray) -> np.ndarray:
        values = {
            name: line if (domain := family.parameters[name]) == REAL else [*map(domain.at, line)]
            for name, line in zip(free, v.T, strict=True)
        }
        params = family.matrix(known | {name: np.array(one) for name, one in values.items()})
        x = np.tile(hazard, (len(v), 1))
        x = family.time_at(params, x) if law.inverse is None else x
        scores = np.moveaxis(program(params, x[None]), 0, -1)
        # The outermost quantiles may round to an end of the support.
        lost = ~np.isfinite(scores).all(axis=-1)
        rows = np.where(lost[..., None], 0, scores) * np.sqrt(weight)[:, None]
        # QR keeps the digits that forming the matrix would square away.
        diagonal = np.diagonal(np.linalg.qr(rows, mode="r"), axis1=1, axis2=2)
        return np.where(lost @ weight < 1e-8, np.log(np.abs(diagonal)).sum(axis=1), np.nan)

    return log_prior


@lru_cache(256)
def _formula(family: Family, free: tuple[str, ...], known: tuple[tuple[str, float], ...]) -> Expr:
    log_prior, p = _numerically(family, free, dict(known)), len(free)
    lines = [
        family.symbols[n] if (d := family.parameters[n]) == REAL else d.to_line(family.symbols[n])
        for n in free
    ]
    probes = 0.8 * np.sin(np.outer(np.arange(1, 7), np.sqrt(np.arange(2, p + 2))))
    slopes = np.array(
        [(log_prior(probes + move / 2) - log_prior(probes)) * 2 for move in np.eye(p)]
    )
    linear = np.ptp(slopes, axis=1) < _LINEAR
    formula = total((round(float(slopes[j].mean()), 5), lines[j]) for j in np.flatnonzero(linear))
    if not len(shapes := np.flatnonzero(~linear)):
        return formula
    if len(shapes) in _DEGREES:
        ranges = np.array([_range(log_prior, np.eye(p)[j]) for j in shapes])
        for shrink in (1.0, 0.75, 0.5):
            if (found := _interpolated(log_prior, lines, shapes, shrink * ranges)) is not None:
                return formula + found
    raise InputError(
        f"Jeffreys' prior of {family.name} cannot be tabulated accurately, as happens with more "
        "than two shapes, or a bounded support: give a parameter as known, "
        "or write the prior as a formula"
    )


def _range(log_prior: LogPrior, axis: np.ndarray) -> list[float]:
    """How far each way along an axis the values are finite and smooth."""
    ends = []
    for side in (-1, 1):
        for reach in _REACH:
            values = log_prior(np.outer(side * (reach + 0.02 * np.arange(-4, 5)), axis))
            if np.abs(np.diff(values, 4)).max() < 1e-5:
                break
        ends.append(side * reach)
    return ends


def _interpolated(
    log_prior: LogPrior, lines: list[Expr], shapes: np.ndarray, ranges: np.ndarray
) -> Expr | None:
    """None if it misses the values between its points."""
    degree, count = _DEGREES[len(shapes)], len(shapes)
    middle, half = ranges.mean(axis=1), np.ptp(ranges, axis=1) / 2

    def on_grid(nodes: np.ndarray) -> np.ndarray:
        v = np.zeros((len(nodes) ** count, len(lines)))
        t = np.stack(np.meshgrid(*[nodes] * count, indexing="ij"), axis=-1).reshape(-1, count)
        v[:, shapes] = middle + half * t
        return log_prior(v).reshape([len(nodes)] * count)

    def along_each(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        return matrix @ values if count == 1 else matrix @ values @ matrix.T

    nodes, between = chebyshev.chebpts1(degree + 1), chebyshev.chebpts1(degree)
    series = along_each(np.linalg.inv(chebyshev.chebvander(nodes, degree)), on_grid(nodes))
    misfit = along_each(chebyshev.chebvander(between, degree), series) - on_grid(between)
    if not np.abs(misfit).max() < _MISFIT:
        return None
    bases = [
        _basis(fn.hold((lines[j] - float(middle[k])) / float(half[k])), degree)
        for k, j in enumerate(shapes)
    ]

    def summed(coefficients: np.ndarray) -> Expr:
        return fn.hold(total(zip(map(float, coefficients), bases[-1], strict=True), careful=False))

    if count == 1:
        return summed(series)
    return total((1.0, term * summed(row)) for term, row in zip(bases[0], series, strict=True))


def _basis(t: Expr, degree: int) -> list[Expr]:
    """The Chebyshev polynomials, continued beyond +-1 along their chords over the last tenth."""
    inside = fn.where_below(t, -1, -1, fn.where_below(t, 1, t, 1))
    below, above = fn.where_below(t, -1, t + 1, ZERO), fn.where_below(t, 1, ZERO, t - 1)
    terms = [ONE, inside]
    for k in range(2, degree + 1):  # by halves, which keeps the expression shallow
        terms.append(fn.hold(2 * terms[k // 2] * terms[k - k // 2] - terms[k % 2]))
    chords = np.diff(chebyshev.chebvander([-1, -0.9, 0.9, 1], degree), axis=0)[::2] / 0.1
    return [
        fn.hold(term + const(low) * below + const(high) * above)
        for term, low, high in zip(terms, *chords, strict=True)
    ]
