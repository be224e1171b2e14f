"""The log posterior in the fitting variables, its mode, and estimands at points of it."""

from functools import cache, cached_property

import numpy as np

from mcstudy.compiler.packing import Rows
from mcstudy.compiler.programs import Map
from mcstudy.likelihood.coordinates import Coordinates, coordinates
from mcstudy.likelihood.objective import likelihood
from mcstudy.methods.base import Setting, Work
from mcstudy.methods.bayes.priors import JointPrior
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.models.estimands import Estimand
from mcstudy.numerics.optimise.newton import Optimum
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative
from mcstudy.symbolic.expr import Expr, symbol

_FAR = (12.0, 20.0)  # of a variable: a prior that has not fallen between these does not integrate
_LEVEL = 1e-4  # in logs: gamma(0.0001, b) falls by more, and rounding by less


class PosteriorDensity:
    def __init__(self, setting: Setting, prior: JointPrior) -> None:
        self.space = space = coordinates(setting.model, setting.free, prior.domains)
        self._prior = prior
        plus = _with_jacobian(space, prior.log_density)
        self.objective = likelihood(space, setting.scheme.sections, plus, tuple(prior.numbers))
        self._search = Maximiser(self.objective, setting.known)
        self._search.more_constants = list(prior.numbers.values())
        self._search.least_failures = 0
        self.name = setting.stream_name(
            "posterior", plus.key, self._search.more_constants, prior.domains
        )

    def mode(self, work: Work) -> tuple[Rows, Optimum]:
        return work.once((self.name, "mode"), lambda: self._search.search(work.samples))

    @cached_property
    def open_ends(self) -> np.ndarray:
        """(2, p): whether the prior fails to integrate as each variable falls, and as it rises."""
        space, p = self.space, len(self.space.u)
        points = np.einsum("jk,s,f->jksf", np.eye(p), [-1.0, 1.0], _FAR).reshape(p, 1, -1)
        # A sample of times near 1, in the order of the space's own constants.
        typical = np.r_[0.0, 1.0, 0.5, 1.5, np.ones(len(space.constants) - 4)]
        program = _along_each(space, self._prior.log_density, tuple(self._prior.numbers))
        logs = program(np.r_[typical, self._search.more_constants][None], points)
        near, far = np.einsum("jjsf->fsj", logs.reshape(p, p, 2, 2))
        return (far > near - _LEVEL) & (far > -np.inf)

    def values_of(
        self, estimand: Estimand, point: np.ndarray, constants: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The estimand and its log at `point` (p, nodes): `sizes` nodes for each of `constants`."""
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
def _with_jacobian(space: Coordinates, log_prior: Expr) -> Expr:
    return space.express(log_prior) + space.log_jacobian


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
    g = space.express(expression)
    used = [k for k, constant in enumerate(space.constants) if constant.data in g.symbols]
    columns = [*space.u, *(space.constants[k] for k in used)]
    return Map([g, fn.log(g)], [symbol(name) for name in numbers], columns), used
