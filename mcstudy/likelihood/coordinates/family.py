"""The variables for one family, from what its parameters do to log time t.

Where one parameter shifts t and another stretches it, t = mu + sigma z, the variables are
(mu - centre) / sigma and log sigma. They make a fit equivariant to the unit of time and to powers
of it (Lawless 2003, Statistical Models and Methods for Lifetime Data, 2nd edition, chapter 5).
Where several parameters carry the unit together, each is measured in the unit of the data's centre.
"""

from mcstudy.families import structure
from mcstudy.families.domains import POSITIVE
from mcstudy.families.structure import LocationParameter
from mcstudy.likelihood.coordinates.base import CENTRE, REACH, SPREAD, Coordinates
from mcstudy.likelihood.coordinates.support import Constraint, clearance, constraints
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import Derivative, substitute
from mcstudy.symbolic.expr import ONE, Expr, const, nodes, product

# Two-parameter families that are not of location and scale in log time, but as well behaved.
_SIMPLE = ("gamma", "exponentiated_exponential", "gompertz", "exponential2")


class FamilyCoordinates(Coordinates):
    holds_data = True  # its support must hold every failure

    def define(self) -> None:
        variables = dict(zip(self.free, self.u, strict=True))
        bound = constraints(self.model.family, self.domains, variables) if self.holds_data else {}
        self.ends = {name: one.end for name, one in bound.items()}
        locations = self._location_parameters()
        if self.location:
            self.reach = {name: min(reach, REACH.shape) for name, reach in self.reach.items()}
            self._shift_and_stretch(self.location)
            self._limit_factorials()
        else:
            for location in locations:
                self._centre(location)
        self._keep_clear_of_data(bound)
        self._find_clearance()
        shapes = len(self.free) > 1 + bool(self.scale)
        self.simple = self.model.identity in _SIMPLE or not (shapes or self.clearance)

    def _limit_factorials(self) -> None:
        """With a stretch to make up for it, a gamma's shape can run away towards the normal."""
        for node in nodes(self.model.family.law.log_pdf) if self.scale else ():
            for name in node.symbols & set(self.free) if node.op == "lgamma" else ():
                if name != self.scale:
                    self.reach[name] = min(self.reach[name], REACH.factorial)

    def _find_clearance(self) -> None:
        law = self.model.family.law
        for lower, end in ((True, law.lower), (False, law.upper)):
            if end.symbols & self.domains.keys():
                gap = fn.absolute(self.express(clearance(end, lower))) / SPREAD
                gap = fn.where_below(gap, 1, gap, 1)  # an absent end is infinitely far
                other = self.clearance or gap
                self.clearance = fn.where_below(gap, other, gap, other)

    def _location_parameters(self) -> list[LocationParameter]:
        """The free parameters that carry the unit of time."""
        family = self.model.family
        plain = tuple(n for n in self.free if self.domains[n] == family.parameters[n])
        found = structure.location_parameters(family, plain)
        if (
            len(found) == 1
            and not self.ends
            and (found[0].additive or self.domains[found[0].name] == POSITIVE)
        ):
            self.location = found[0]
        found = found or structure.location_parameters(family, tuple(family.parameters))
        return [c for c in found if c.name in plain and c.name not in self.ends]

    def _rate(self, location: LocationParameter, natural: bool) -> Expr:
        """How fast the parameter moves with log time, in the variables or in the parameters."""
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
            self.inverse[self.scale] = fn.log(stretch_of_values / unit)
            self.reach[self.scale], self.finite_ends[self.scale] = REACH.stretch, (False, False)
        self.reach[location.name], self.finite_ends[location.name] = REACH.shift, (False, False)
        u, value = self.u[self.free.index(location.name)], family.symbols[location.name]
        rate = self._rate(location, natural=True)
        moved = rate * CENTRE + rate * u * stretch
        self.natural[location.name] = moved if location.additive else fn.exp(moved)
        shift = (value if location.additive else fn.log(value)) / self._rate(
            location, natural=False
        )
        self.inverse[location.name] = (shift - CENTRE) / stretch_of_values

    def _centre(self, location: LocationParameter) -> None:
        name, value = location.name, self.model.symbols[location.name]
        moved, back = (self._rate(location, natural) * CENTRE for natural in (True, False))
        self.natural[name] = (
            self.natural[name] + moved if location.additive else self.natural[name] * fn.exp(moved)
        )
        self.inverse[name] = self.domains[name].to_line(
            value - back if location.additive else value / fn.exp(back)
        )

    def _keep_clear_of_data(self, bound: dict[str, Constraint]) -> None:
        """The first constraint may rest on the second's parameter, and the second on the first's
        variable."""
        symbols, variables = self.model.symbols, dict(zip(self.free, self.u, strict=True))
        values = {symbols[name]: e for name, e in self.natural.items() if name not in bound}
        for name, one in reversed(bound.items()):
            self.natural[name] = values[symbols[name]] = substitute(one.value, values)
            self._slopes[name] = substitute(Derivative(variables[name])(one.value), values)
            self.reach[name], self.finite_ends[name] = REACH.threshold, (True, one.finite_far_end)
        solved: dict[Expr, Expr] = {}
        for name, one in bound.items():
            self.inverse[name] = solved[variables[name]] = substitute(one.variable, solved)
