"""The variables for a finite mixture: each component's own, and the weights by stick-breaking.

Weight k is the share sigmoid(u_k) of what the earlier ones leave. A component that shrinks onto
one observation makes the likelihood unbounded (McLachlan and Peel 2000, Finite Mixture Models,
section 3.8), so the `clearance` is the squared relative width of the narrowest component.
"""

import math
from functools import reduce

from mcstudy.families.domains import UNIT
from mcstudy.families.family import Family
from mcstudy.families.law import HAZARD
from mcstudy.families.support import inverse_of
from mcstudy.likelihood.coordinates.base import CENTRE, SPREAD, Coordinates
from mcstudy.likelihood.coordinates.family import FamilyCoordinates
from mcstudy.models.model import Model
from mcstudy.symbolic import functions as fn
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr, const, total


def components(family: Family, prefix: str = "") -> dict[str, Family]:
    """By the prefix of their parameters' names; none if the family rests on no mixture."""
    found: dict[str, Family] = {}
    for own, part in family.parts:
        found |= components(part, prefix + own) or ({prefix + own: part} if own else {})
    return found


class _Component(FamilyCoordinates):
    holds_data = False  # another component may hold them


class MixtureCoordinates(Coordinates):
    def define(self) -> None:
        family = self.model.family
        self.components: dict[str, Coordinates] = {}
        widths = [self._add(prefix, part) for prefix, part in components(family).items()]
        self.clearance = reduce(fn.smaller, [width * width for width in widths])
        symbols = self.model.symbols
        given = total((1.0, symbols[n]) for n in family.shares if self.domains.get(n) != UNIT)
        left = left_of_values = fn.hold(1 - given)
        for name in (n for n in family.shares if self.domains.get(n) == UNIT):
            u = self.u[self.free.index(name)]
            self.natural[name] = self.express(left) * fn.sigmoid(u)
            self.inverse[name] = UNIT.to_line(symbols[name] / left_of_values)
            left, left_of_values = left * fn.sigmoid(-u), fn.hold(left_of_values - symbols[name])

    def _add(self, prefix: str, part: Family) -> Expr:
        """Take over a component's variables. Returns its relative interquartile range."""
        free = [name for name in part.parameters if prefix + name in self.domains]
        own = _Component(Model.of(part), {name: self.domains[prefix + name] for name in free})
        self.components[prefix] = own
        renamed = {s: self.model.symbols[prefix + name] for name, s in part.symbols.items()}
        renamed |= {own.u[j]: self.u[self.free.index(prefix + n)] for j, n in enumerate(free)}
        if self.whole_line and not own.whole_line:  # the centre is then a time, not its log
            renamed[CENTRE] = fn.log(SPREAD)
        for name in free:
            self.natural[prefix + name] = substitute(own.natural[name], renamed)
            self.inverse[prefix + name] = substitute(own.inverse[name], renamed)
            self.reach[prefix + name] = own.reach[name]
            self.finite_ends[prefix + name] = own.finite_ends[name]
        quantile = self.express(substitute(inverse_of(part.law), renamed))
        low, high = (substitute(quantile, {HAZARD: const(-math.log(s))}) for s in (0.75, 0.25))
        return fn.hold(high - low) / (high if part.law.lower.low >= 0 else SPREAD)


class OrderedPair(MixtureCoordinates):
    """Two like components that differ by a shift of time or of log time, and nothing else.

    The later one's shift is the earlier one's plus softplus(u). So every point has them in order,
    and a posterior that is cut to that order is smooth.
    """

    @staticmethod
    def serves(space: Coordinates) -> bool:
        if not (isinstance(space, MixtureCoordinates) and space.relabels):
            return False
        parts = space.components.values()
        return len(parts) == 2 and all(len(own.free) == 1 and own.location for own in parts)

    def define(self) -> None:
        super().define()
        first, second = (prefix + own.free[0] for prefix, own in self.components.items())
        earlier, later = (self.u[self.free.index(name)] for name in (first, second))
        shifted = {later: earlier + fn.softplus(later)}
        self.natural[second] = substitute(self.natural[second], shifted)
        self.clearance = self.clearance and substitute(self.clearance, shifted)
        gap = fn.absolute(fn.hold(self.inverse[second] - self.inverse[first]))
        self.inverse[second] = gap + fn.log1mexp(-gap)

    @property
    def _reported(self) -> list[Expr]:
        return [self.natural[name] for name in self.free]
