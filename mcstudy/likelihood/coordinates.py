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
from mcstudy.compiler.sums import LOG_TIME, Sum
from mcstudy.families import structure
from mcstudy.families.domains import POSITIVE, REAL, Domain
from mcstudy.families.family import Family
from mcstudy.families.structure import Carrier
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import ONE, ZERO, Expr, const, product, symbol, total

# Of each sample: a central log time, its range, its first failure and its last time.
CENTRE, SPREAD, FIRST, LAST = (
    symbol("#centre"),
    symbol("#spread", 0),
    symbol("#first"),
    symbol("#last"),
)


class Coordinates:
    def __init__(self, family: Family, domains: dict[str, Domain]) -> None:
        """`domains` has the free parameters, whose ranges a prior or a method may have narrowed."""
        self.family, self.domains, self.free = family, domains, tuple(domains)
        self.u = [symbol(f"#u{j}") for j in range(len(domains))]
        self.earlier = [symbol(f"#v{j}") for j in range(len(domains))]  # EM's last point
        self.known = [name for name in family.parameters if name not in domains]
        self.constants = [
            CENTRE,
            SPREAD,
            FIRST,
            LAST,
            *(family.symbols[name] for name in self.known),
        ]
        self.whole_line = structure.on_whole_line(family)
        ends = {family.law.lower: FIRST, family.law.upper: LAST}
        self.thresholds = {n: ends[family.symbols[n]] for n in domains if family.symbols[n] in ends}
        self.shifter: Carrier | None = None
        self.stretcher = ""
        self.natural: dict[str, Expr] = {}
        self._inverse: dict[str, Expr] = {}
        limits: dict[str, float] = {}
        carriers = self._carriers()
        for name, u in zip(self.free, self.u, strict=True):
            domain, value = domains[name], family.symbols[name]
            if name in self.thresholds:
                self._threshold(name, u)
                limits[name] = 27
            else:
                self.natural[name], self._inverse[name] = domain.from_line(u), domain.to_line(value)
                # Beyond 36, a bounded parameter rounds to the end of its range.
                bounded = math.isfinite(domain.high - domain.low)
                limits[name] = (
                    25 if domain == REAL else 36 if bounded else 40 if self.shifter else 300
                )
        if self.shifter:
            self._shift_and_stretch(self.shifter)
            limits |= {self.shifter.name: 1e4, self.stretcher: 30}
        else:
            for carrier in carriers:
                self._centre(carrier)
        self.absolute = not (carriers or self.thresholds)  # the same for every sample
        self.limits = np.array([limits[name] for name in self.free], dtype=float)

    def _carriers(self) -> list[Carrier]:
        family = self.family
        plain = tuple(n for n in self.free if self.domains[n] == family.parameters[n])
        found = structure.carriers(family, plain)
        if (
            len(found) == 1
            and not self.thresholds
            and (found[0].additive or self.domains[found[0].name] == POSITIVE)
        ):
            self.shifter = found[0]
        found = found or structure.carriers(family, tuple(family.parameters))
        return [c for c in found if c.name in plain and c.name not in self.thresholds]

    def _rate(self, carrier: Carrier, natural: bool) -> Expr:
        if not carrier.exponent:
            return const(carrier.rate)
        value = self.family.symbols[carrier.exponent]
        return carrier.rate * product(
            [(self.natural.get(carrier.exponent, value) if natural else value, carrier.sign)]
        )

    def _shift_and_stretch(self, carrier: Carrier) -> None:
        family, unit = self.family, SPREAD if self.whole_line else ONE
        plain = tuple(n for n in self.free if self.domains[n] == POSITIVE)
        stretch = stretch_of_values = unit
        if found := structure.stretcher(family, carrier, plain):
            self.stretcher, power = found
            stretch = unit * fn.exp(self.u[self.free.index(self.stretcher)])
            stretch_of_values = fn.power(family.symbols[self.stretcher], const(1 / power))
            whole = power == round(power)  # then it cancels against the stretch symbolically
            self.natural[self.stretcher] = (
                product([(stretch, round(power))]) if whole else fn.power(stretch, const(power))
            )
            self._inverse[self.stretcher] = fn.log(stretch_of_values / unit)
        u, value = self.u[self.free.index(carrier.name)], family.symbols[carrier.name]
        rate = self._rate(carrier, natural=True)
        moved = rate * CENTRE + rate * u * stretch
        self.natural[carrier.name] = moved if carrier.additive else fn.exp(moved)
        shift = (value if carrier.additive else fn.log(value)) / self._rate(carrier, natural=False)
        self._inverse[carrier.name] = (shift - CENTRE) / stretch_of_values

    def _centre(self, carrier: Carrier) -> None:
        name, value = carrier.name, self.family.symbols[carrier.name]
        moved, back = (self._rate(carrier, natural) * CENTRE for natural in (True, False))
        self.natural[name] = (
            self.natural[name] + moved if carrier.additive else self.natural[name] * fn.exp(moved)
        )
        self._inverse[name] = self.domains[name].to_line(
            value - back if carrier.additive else value / fn.exp(back)
        )

    def _threshold(self, name: str, u: Expr) -> None:
        """It meets the data as `u` falls."""
        edge, domain, value = self.thresholds[name], self.domains[name], self.family.symbols[name]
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
        """An expression in the parameters and x, in these variables."""
        x = self.family.law.x
        if x.low >= 0:
            e = substitute(e, {fn.log(x): LOG_TIME})
        return substitute(
            e, {self.family.symbols[name]: value for name, value in self.natural.items()}
        )

    def program(
        self,
        terms: Sequence[Expr],
        jet: bool,
        once: Expr = ZERO,
        more: Sequence[Expr] = (),
        jets: Sequence[Sequence[Expr]] = (),
    ) -> Sum:
        """Of terms that `express` gave. `more` are constants that follow the usual ones."""
        params = [*self.u, *self.earlier, *self.constants, *more]
        return Sum(terms, params, self.family.law.x, self.u if jet else (), once, jets)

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
        """From the variables to all the family's parameters, for a row of constants."""
        return Map(
            [self.natural.get(n, s) for n, s in self.family.symbols.items()], self.constants, self.u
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
        free = [self.family.symbols[name] for name in self.free]
        return Map([self._inverse[name] for name in self.free], [], [*free, *self.constants])


@cache
def _coordinates(family: Family, domains: tuple[tuple[str, Domain], ...]) -> Coordinates:
    return Coordinates(family, dict(domains))


def coordinates(
    family: Family, free: Sequence[str], narrowed: dict[str, Domain] | None = None
) -> Coordinates:
    domains = family.parameters | (narrowed or {})
    return _coordinates(family, tuple((name, domains[name]) for name in free))
