"""The variables in which a fit searches: unbounded, of order 1, and free of the unit of time.

Where one parameter shifts log time and another stretches it, the variables are that shift from the
data's centre, in units of the stretch, and the log of the stretch. A parameter that is an end of
the support is measured from the nearest observation.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from mcstudy.compiler.programs import Map
from mcstudy.compiler.sums import LOG_TIME
from mcstudy.families import structure
from mcstudy.families.domains import POSITIVE, REAL, Domain
from mcstudy.families.structure import LocationParameter
from mcstudy.models.model import Model
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import ONE, Expr, const, product, symbol, total

# Of each sample: a central log time, its range, its first failure and its last time.
CENTRE, SPREAD, FIRST, LAST = (
    symbol("#centre"),
    symbol("#spread", 0),
    symbol("#first"),
    symbol("#last"),
)


class Coordinates:
    log_time = LOG_TIME

    def __init__(self, model: Model, domains: dict[str, Domain]) -> None:
        """`domains` has the free parameters, whose ranges a prior or a method may have narrowed."""
        self.model, self.domains, self.free = model, domains, tuple(domains)
        family = model.populations[0].family
        self.u = [symbol(f"#u{j}") for j in range(len(domains))]
        self.earlier = [symbol(f"#v{j}") for j in range(len(domains))]  # EM's last point
        self.known = [name for name in model.parameters if name not in domains]
        self.constants = [
            CENTRE,
            SPREAD,
            FIRST,
            LAST,
            *(model.symbols[name] for name in self.known),
        ]
        self.whole_line = structure.on_whole_line(family)
        ends = {family.law.lower: FIRST, family.law.upper: LAST} if model.is_family else {}
        self.thresholds = {n: ends[model.symbols[n]] for n in domains if model.symbols[n] in ends}
        self.location: LocationParameter | None = None
        self.scale = ""
        self.natural: dict[str, Expr] = {}
        self._inverse: dict[str, Expr] = {}
        limits: dict[str, float] = {}
        locations = self._location_parameters() if model.is_family else []
        for name, u in zip(self.free, self.u, strict=True):
            domain, value = domains[name], model.symbols[name]
            if name in self.thresholds:
                self._threshold(name, u)
                limits[name] = 27
            else:
                self.natural[name], self._inverse[name] = domain.from_line(u), domain.to_line(value)
                # Beyond 36, a bounded parameter rounds to the end of its range.
                bounded = math.isfinite(domain.high - domain.low)
                limits[name] = (
                    25 if domain == REAL else 36 if bounded else 40 if self.location else 300
                )
        if self.location:
            self._shift_and_stretch(self.location)
            limits |= {self.location.name: 1e4, self.scale: 30}
        else:
            for location in locations:
                self._centre(location)
        self.absolute = not (locations or self.thresholds)  # the same for every sample
        self.limits = np.array([limits[name] for name in self.free], dtype=float)

    def _location_parameters(self) -> list[LocationParameter]:
        family = self.model.family
        plain = tuple(n for n in self.free if self.domains[n] == family.parameters[n])
        found = structure.location_parameters(family, plain)
        if (
            len(found) == 1
            and not self.thresholds
            and (found[0].additive or self.domains[found[0].name] == POSITIVE)
        ):
            self.location = found[0]
        found = found or structure.location_parameters(family, tuple(family.parameters))
        return [c for c in found if c.name in plain and c.name not in self.thresholds]

    def _rate(self, location: LocationParameter, natural: bool) -> Expr:
        if not location.exponent:
            return const(location.rate)
        value = self.model.symbols[location.exponent]
        return location.rate * product(
            [(self.natural.get(location.exponent, value) if natural else value, location.sign)]
        )

    def _shift_and_stretch(self, location: LocationParameter) -> None:
        family, unit = self.model.family, SPREAD if self.whole_line else ONE
        plain = tuple(n for n in self.free if self.domains[n] == POSITIVE)
        stretch = stretch_of_values = unit
        if found := structure.scale_parameter(family, location, plain):
            self.scale, power = found
            stretch = unit * fn.exp(self.u[self.free.index(self.scale)])
            stretch_of_values = fn.power(family.symbols[self.scale], const(1 / power))
            whole = power == round(power)  # then it cancels against the stretch symbolically
            self.natural[self.scale] = (
                product([(stretch, round(power))]) if whole else fn.power(stretch, const(power))
            )
            self._inverse[self.scale] = fn.log(stretch_of_values / unit)
        u, value = self.u[self.free.index(location.name)], family.symbols[location.name]
        rate = self._rate(location, natural=True)
        moved = rate * CENTRE + rate * u * stretch
        self.natural[location.name] = moved if location.additive else fn.exp(moved)
        shift = (value if location.additive else fn.log(value)) / self._rate(
            location, natural=False
        )
        self._inverse[location.name] = (shift - CENTRE) / stretch_of_values

    def _centre(self, location: LocationParameter) -> None:
        name, value = location.name, self.model.symbols[location.name]
        moved, back = (self._rate(location, natural) * CENTRE for natural in (True, False))
        self.natural[name] = (
            self.natural[name] + moved if location.additive else self.natural[name] * fn.exp(moved)
        )
        self._inverse[name] = self.domains[name].to_line(
            value - back if location.additive else value / fn.exp(back)
        )

    def _threshold(self, name: str, u: Expr) -> None:
        """It meets the data as `u` falls."""
        edge, domain, value = self.thresholds[name], self.domains[name], self.model.symbols[name]
        sign, near, far = (
            (-1, domain.high, domain.low) if edge == FIRST else (1, domain.low, domain.high)
        )
        if math.isfinite(near):
            edge = self.thresholds[name] = fn.where_below(sign * edge, sign * near, near, edge)
        if math.isfinite(far):
            self.natural[name] = far + fn.hold(edge - far) * fn.sigmoid(-u)
            self._inverse[name] = fn.log((value - edge) / (far - value))
        else:
            self.natural[name] = edge + sign * SPREAD * fn.exp(u)
            self._inverse[name] = fn.log(sign * (value - edge) / SPREAD)

    def express(self, e: Expr) -> Expr:
        """An expression in the model's parameters and x, in these variables."""
        times = (population.family.law.x for population in self.model.populations)
        if logs := {fn.log(x): LOG_TIME for x in times if x.low >= 0}:
            e = substitute(e, logs)
        symbols = self.model.symbols
        return substitute(e, {symbols[name]: value for name, value in self.natural.items()})

    @property
    def log_jacobian(self) -> Expr:
        """Up to a constant. In some order the Jacobian is triangular, so its diagonal is enough."""
        slopes = (
            Derivative(u)(self.natural[name]) for name, u in zip(self.free, self.u, strict=True)
        )
        return total((0.5, fn.log(slope * slope)) for slope in slopes)

    def values(self, point: np.ndarray, constants: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters at (p, rows, ...) for (constants, rows)."""
        p, rows = point.shape[:2]
        if point.ndim == 2:
            free = self._values.elementwise(np.concatenate([point, constants]))
        else:
            free = self._values_by_row(constants.T, point.reshape(p, rows, -1)).reshape(point.shape)
        known = constants[4:].reshape(-1, rows, *[1] * (point.ndim - 2))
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

    def edge(self, name: str, constants: np.ndarray) -> np.ndarray:
        """Where a threshold meets the data."""
        return Map([self.thresholds[name]], [], self.constants).elementwise(constants)[0]

    @cached_property
    def all_values(self) -> Map:
        """From the variables to all the model's parameters, for a row of constants."""
        return Map(
            [self.natural.get(n, s) for n, s in self.model.symbols.items()], self.constants, self.u
        )

    @cached_property
    def _values(self) -> Map:
        return Map([self.natural[name] for name in self.free], [], [*self.u, *self.constants])

    @cached_property
    def _values_by_row(self) -> Map:
        return Map([self.natural[name] for name in self.free], self.constants, self.u)

    @cached_property
    def _with_factors(self) -> Map:
        p, by = len(self.u), [Derivative(u) for u in self.u]
        root = [symbol(f"#root{k}") for k in range(p * p)]
        natural = [self.natural[name] for name in self.free]
        factors = [
            total((1.0, by[k](e) * root[k * p + j]) for k in range(p))
            for e in natural
            for j in range(p)
        ]
        return Map([*natural, *factors], [], [*self.u, *self.constants, *root])

    @cached_property
    def _point(self) -> Map:
        free = [self.model.symbols[name] for name in self.free]
        return Map([self._inverse[name] for name in self.free], [], [*free, *self.constants])


@cache
def _coordinates(model: Model, domains: tuple[tuple[str, Domain], ...]) -> Coordinates:
    return Coordinates(model, dict(domains))


def coordinates(
    model: Model, free: Sequence[str], narrowed: dict[str, Domain] | None = None
) -> Coordinates:
    domains = model.parameters | (narrowed or {})
    return _coordinates(model, tuple((name, domains[name]) for name in free))
