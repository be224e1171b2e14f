"""The log posterior in the fitting variables, its mode, and estimands at points of it."""

from functools import cache, cached_property

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.compiler.programs import Map
from mcstudy.likelihood.coordinates import Coordinates, coordinates
from mcstudy.likelihood.coordinates.base import REACH
from mcstudy.likelihood.coordinates.mixture import OrderedPair
from mcstudy.likelihood.objective import likelihood
from mcstudy.methods.base import Setting, Work
from mcstudy.methods.bayes.priors import JointPrior
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.estimators.mle import empty_sections
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.optimise.newton import Optimum
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative
from mcstudy.symbolic.expr import Expr, symbol

_FAR = (14.0, 22.0)  # of a variable: a prior that has not fallen between these does not integrate
_LEVEL = 1e-7  # a fall that rounding could make
_SLOW = 0.5  # a prior that falls faster keeps under 1e-7 of its weight past the limits
# A search may go as far as it likes, but here a level ridge must be seen to be level. A formula
# loses about e^u units of its last digit at a shape, or a threshold's gap, of e^u.
_SHAPE, _GAP = 22.0, 16.0
_SHIFT = 1e12  # a line's width in the shift can be 1 / shape, so its limit must not come first
# Keeps a mixture's like components in order, to about 1e-3. A grid would else cover only a part of
# the mirror image in which they trade labels.
_ORDER = 1e5


class PosteriorDensity:
    def __init__(self, setting: Setting, prior: JointPrior) -> None:
        self.space = space = coordinates(setting.model, setting.free, prior.domains)
        self._prior, self._known = prior, setting.known
        # Where the prior has no end, a ridge must lie along a variable to be seen.
        if OrderedPair.serves(space) and (self._prior_falls(space) >= _SLOW).all():
            self.space = space = _ordered(space)
        plus = _with_jacobian(space, prior.log_density)
        self.objective = likelihood(space, setting.scheme.sections, plus, tuple(prior.numbers))
        self._search = Maximiser(self.objective, setting.known)
        self._search.more_constants = list(prior.numbers.values())
        self._search.least_failures = 0
        self.empty = self._search.empty = empty_sections(setting)
        self.name = setting.stream_name(
            "posterior", plus.key, self._search.more_constants, prior.domains
        )

    def mode(self, work: Work) -> tuple[Rows, Optimum]:
        return work.once((self.name, "mode"), lambda: self._search.search(work.samples))

    @cached_property
    def _falls(self) -> np.ndarray:
        return self._prior_falls(self.space)

    def _prior_falls(self, space: Coordinates) -> np.ndarray:
        """(2, p): in logs a unit, far out, as each variable goes down and as it goes up."""
        p = len(space.u)
        points = np.einsum("jk,s,f->jksf", np.eye(p), [-1.0, 1.0], _FAR).reshape(p, 1, -1)
        # A sample of times near 1, in the order of the space's own constants.
        typical = np.r_[0.0, 1.0, 0.5, 1.5, np.ones(len(space.constants) - 4)]
        typical[space.known_rows] = [self._known[name] for name in space.known]
        program = _along_each(space, self._prior.log_density, tuple(self._prior.numbers))
        logs = program(np.r_[typical, [*self._prior.numbers.values()]][None], points)
        near, far = np.einsum("jjsf->fsj", logs.reshape(p, p, 2, 2))
        return np.where(far > -np.inf, (near - far) / (_FAR[1] - _FAR[0]), np.inf)

    @property
    def open_ends(self) -> np.ndarray:
        """(2, p): whether the prior fails to integrate that way."""
        return self._falls < _LEVEL

    @cached_property
    def plateaus(self) -> np.ndarray:
        """(2, p): the prior's fall where it is so slow as to keep weight past any limit, else 0.

        Half of gamma(0.001, 0.001) lies below e^-690.
        """
        return np.where(~self.open_ends & (self._falls < _SLOW), self._falls, 0.0)

    @cached_property
    def limits(self) -> np.ndarray:
        """(2, p): the range of each variable in which the likelihood keeps its digits."""
        space = self.space
        reach = np.tile(np.where(space.limits == REACH.shift, _SHIFT, space.limits), (2, 1))
        is_shape = (space.limits > REACH.threshold) & (space.limits <= REACH.shape)
        reach[self.open_ends & is_shape] = _SHAPE
        reach[1, [name in space.thresholds for name in space.free]] = _GAP
        return reach * [[-1.0], [1.0]]

    def values_of(
        self, estimand: Estimand, point: np.ndarray, constants: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The estimand and its log at `point` (p, nodes): `sizes` nodes for each of `constants`."""
        g, log_g = self._values_of(estimand, point, constants, sizes)
        if not self.plateaus.any():
            return g, log_g
        # Past a limit a formula may be 0 / 0. If it has levelled off there, that value holds.
        held = np.clip(point, *self.limits[:, :, None])
        if len(beyond := np.flatnonzero((held != point).any(axis=0))):
            counts = np.diff(np.searchsorted(beyond, np.r_[0, np.cumsum(sizes)]))
            at, inward = held[:, beyond], np.sign(held[:, beyond] - point[:, beyond])
            there, log_there = self._values_of(estimand, at, constants, counts)
            before = self._values_of(estimand, at + inward, constants, counts)[0]
            level = np.abs(there - before) < 1e-9 * np.abs(there)
            g[beyond[level]], log_g[beyond[level]] = there[level], log_there[level]
        return g, log_g

    def _values_of(
        self, estimand: Estimand, point: np.ndarray, constants: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        space, constants = self.space, constants[: len(self.space.constants)]
        direct = _in_variables(space, estimand.expression, tuple(estimand.constants))
        if direct is None:
            g = estimand(space.values(point, np.repeat(constants, sizes, axis=1)))
            return g + np.zeros(point.shape[1]), np.log(g) + np.zeros(point.shape[1])
        program, used = direct
        columns = np.vstack([point, np.repeat(constants[used], sizes, axis=1)])
        g, log_g = program(np.array([[*estimand.constants.values()]]), columns[:, None])[:, 0]
        return g, log_g


@cache
def _ordered(space: Coordinates) -> Coordinates:
    return OrderedPair(space.model, space.domains)


@cache
def _with_jacobian(space: Coordinates, log_prior: Expr) -> Expr:
    plus = space.express(log_prior) + space.log_jacobian
    return plus - _ORDER * space.express(space.model.family.disorder) if space.relabels else plus


@cache
def _along_each(space: Coordinates, log_prior: Expr, numbers: tuple[Expr, ...]) -> Map:
    """For each variable, the log prior with only that variable's part of the Jacobian."""
    slopes = [Derivative(u)(space.natural[n]) for n, u in zip(space.free, space.u, strict=True)]
    logs = [space.express(log_prior) + 0.5 * fn.log(slope * slope) for slope in slopes]
    return Map(logs, [*space.constants, *numbers], space.u)


@cache
def _in_variables(
    space: Coordinates, expression: Expr, numbers: tuple[str, ...]
) -> tuple[Map, list[int]] | None:
    """The estimand and its log, straight from the variables; None if it has a numerical part.

    A vague prior leaves weight where a scale is beyond the doubles, but its log is not.
    """
    if not expression.symbols <= {*space.model.parameters, *numbers}:
        return None
    g = space.express_as_reported(expression)
    used = [k for k, constant in enumerate(space.constants) if constant.data in g.symbols]
    columns = [*space.u, *(space.constants[k] for k in used)]
    return Map([g, fn.log(g)], [symbol(name) for name in numbers], columns), used
