"""A change of variables from a model's free parameters to the whole line, for each sample.

Newton's method with a trust region is not invariant to the parametrisation. It works best where a
step of 1 is a moderate change in every variable and 0 is an unremarkable value (Dennis and
Schnabel 1996, Numerical Methods for Unconstrained Optimization, section 7.1).

Here each parameter is mapped on its own: by a log, a logit or asinh. A subclass knows more of its
model, and may override `define`. Points are (p, rows), and the numbers
that describe the samples are (constants, rows).
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.compiler.sums import LOG_TIME
from mcstudy.families import structure
from mcstudy.families.domains import REAL, Domain
from mcstudy.families.structure import LocationParameter
from mcstudy.models.model import Model
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import Expr, symbol, total

# Of each sample: a central log time, its range, and the times that the support must reach down
# and up to. They are the first four constants.
CENTRE, SPREAD = symbol("#centre"), symbol("#spread", 0)
FIRST, LAST = symbol("#first"), symbol("#last")


class Reach(NamedTuple):
    """How far from 0 each kind of variable may go."""

    real: float = 25.0  # sinh(25) is 4e10
    bounded: float = 36.0  # beyond it a logit rounds to the end of the range
    positive: float = 300.0  # it may carry the unit of time; its square is still a double
    shape: float = 40.0  # e^40 is 2e17, beside which 1 is lost
    factorial: float = 18.0  # in lgamma(k), terms of k log k cancel, and leave errors of 1e-5 here
    shift: float = 1e4  # it counts stretches, and they shrink along a ridge
    stretch: float = 30.0  # at e^-30, the rounding errors of the log times show
    threshold: float = 27.0  # a gap of e^-27 of the data's range still has four digits


REACH = Reach()


class End(NamedTuple):
    """An end of the support that one parameter keeps clear of the data."""

    lower: bool
    meets: Expr  # the parameter's value at which the end meets the data
    side: int  # 1 if the parameter is above that value, else -1
    always: bool  # the end is finite whatever the parameters are


class Coordinates:
    log_time = LOG_TIME

    def __init__(self, model: Model, domains: dict[str, Domain]) -> None:
        """`domains` has the free parameters, whose ranges a prior or a method may have narrowed."""
        self.model, self.domains, self.free = model, domains, tuple(domains)
        self.u = [symbol(f"#u{j}") for j in range(len(domains))]
        self.earlier = [symbol(f"#v{j}") for j in range(len(domains))]  # EM's last point
        self.known = [name for name in model.parameters if name not in domains]
        self.constants = [CENTRE, SPREAD, FIRST, LAST, *(model.symbols[n] for n in self.known)]
        self.known_rows = slice(4, len(self.constants))
        self.whole_line = structure.on_whole_line(model.populations[0].family)
        # By name: each parameter in the variables and constants; its variable in the parameters
        # and constants; and how far that may go.
        self.natural: dict[str, Expr] = {}
        self.inverse: dict[str, Expr] = {}
        self.reach: dict[str, float] = {}
        # Whether a parameter tends to a finite end of its range as its variable falls, and rises.
        self.finite_ends: dict[str, tuple[bool, bool]] = {}
        self._slopes: dict[str, Expr] = {}  # for the Jacobian, where it is not triangular
        for (name, domain), u in zip(domains.items(), self.u, strict=True):
            low, high = math.isfinite(domain.low), math.isfinite(domain.high)
            self.natural[name], self.finite_ends[name] = domain.from_line(u), (low, high)
            self.inverse[name] = domain.to_line(model.symbols[name])
            self.reach[name] = (
                REACH.real if domain == REAL else REACH.bounded if low and high else REACH.positive
            )
        self.location: LocationParameter | None = None  # it shifts log time on its own
        self.scale = ""  # the parameter that then stretches it
        self.ends: dict[str, End] = {}  # each meets the data as its parameter's variable falls
        # In the variables and constants: what tends to 0 where a density can be infinite at an
        # observation, so that the likelihood has no bound.
        self.clearance: Expr | None = None
        self.simple = False  # there is no shape for a second peak or a ridge to hide in
        self.define()
        self.limits = np.array([self.reach[name] for name in self.free], dtype=float)
        # With these parameters the likelihood is not regular.
        self.thresholds = {name: end for name, end in self.ends.items() if end.always}

    def define(self) -> None:
        """Replace entries of `natural`, `inverse`, `reach` and `finite_ends`; append to
        `constants` any further symbols, which its starts give values to."""

    @cached_property
    def absolute(self) -> bool:
        """Whether a point means the same parameters for every sample."""
        given = {e.data for e in (*self.u, *self.constants[self.known_rows])}
        return all(e.symbols <= given for e in self.natural.values())

    @cached_property
    def covers_data(self) -> bool:
        """Whether every point puts every failure inside the support."""
        if not self.ends:
            return False
        law, held = self.model.family.law, {end.lower for end in self.ends.values()}
        return all(
            lower in held or (end.op == "const" and math.isinf(end.data))
            for lower, end in ((True, law.lower), (False, law.upper))
        )

    def express(self, e: Expr) -> Expr:
        """An expression in the model's parameters and x, in these variables."""
        times = (population.family.law.x for population in self.model.populations)
        if logs := {fn.log(x): LOG_TIME for x in times if x.low >= 0}:
            e = substitute(e, logs)
        symbols = self.model.symbols
        return substitute(e, {symbols[name]: value for name, value in self.natural.items()})

    def express_as_reported(self, e: Expr) -> Expr:
        """The same for an estimand, which takes a mixture's like components in their order."""
        symbols = [self.model.symbols[name] for name in self.free]
        ordered = dict(zip(symbols, self._reported, strict=True))
        return self.express(substitute(e, ordered) if self.relabels else e)

    @property
    def log_jacobian(self) -> Expr:
        """Up to a constant. In some order the Jacobian is triangular, so its diagonal is enough."""
        slopes = (
            self._slopes.get(name) or Derivative(u)(self.natural[name])
            for name, u in zip(self.free, self.u, strict=True)
        )
        return total((0.5, fn.log(slope * slope)) for slope in slopes)

    def values(self, point: np.ndarray, constants: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters at (p, rows, ...) for (constants, rows)."""
        p, rows = point.shape[:2]
        if point.ndim == 2:
            free = self._values.elementwise(np.concatenate([point, constants]))
        else:
            free = self._values_by_row(constants.T, point.reshape(p, rows, -1)).reshape(point.shape)
        known = constants[self.known_rows].reshape(-1, rows, *[1] * (point.ndim - 2))
        return dict(zip([*self.free, *self.known], [*free, *known], strict=True))

    def values_and_factors(
        self, point: np.ndarray, root: np.ndarray, constants: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The free parameters, and the root of their covariance from that of the variables."""
        p = len(point)
        out = self._with_factors.elementwise(
            np.concatenate([point, constants, root.reshape(p * p, -1)])
        )
        return out[:p], out[p:].reshape(root.shape)

    def point(self, values: np.ndarray, constants: np.ndarray) -> np.ndarray:
        """The inverse of `values`, from the free parameters."""
        return self._point.elementwise(np.concatenate([values, constants]))

    def edge(self, name: str, constants: np.ndarray) -> np.ndarray | None:
        """A parameter's value where its end meets the data, if it is that end itself."""
        law = self.model.family.law
        if self.model.symbols[name] not in (law.lower, law.upper):
            return None
        return Map([self.ends[name].meets], [], self.constants).elementwise(constants)[0]

    @cached_property
    def all_values(self) -> Map:
        """From the variables to all the model's parameters, for a row of constants."""
        return Map(
            [self.natural.get(n, s) for n, s in self.model.symbols.items()], self.constants, self.u
        )

    @cached_property
    def _reported(self) -> list[Expr]:
        """The free parameters, with a mixture's like components in their order."""
        named = self.model.family.relabelled(self.natural) if self.model.is_family else self.natural
        return [named[name] for name in self.free]

    @cached_property
    def relabels(self) -> bool:
        """Whether several points give the same `values`."""
        return self._reported != [self.natural[name] for name in self.free]

    @cached_property
    def _values(self) -> Map:
        return Map(self._reported, [], [*self.u, *self.constants])

    @cached_property
    def _values_by_row(self) -> Map:
        return Map(self._reported, self.constants, self.u)

    @cached_property
    def _with_factors(self) -> Map:
        p, by = len(self.u), [Derivative(u) for u in self.u]
        root = [symbol(f"#root{k}") for k in range(p * p)]
        natural = self._reported
        factors = [
            total((1.0, by[k](e) * root[k * p + j]) for k in range(p))
            for e in natural
            for j in range(p)
        ]
        return Map([*natural, *factors], [], [*self.u, *self.constants, *root])

    @cached_property
    def _point(self) -> Map:
        free = [self.model.symbols[name] for name in self.free]
        return Map([self.inverse[name] for name in self.free], [], [*free, *self.constants])
