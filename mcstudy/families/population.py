"""A family whose parameters are formulas in other quantities."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mcstudy.families.family import Family
from mcstudy.symbolic.calculus import substitute
from mcstudy.symbolic.expr import Expr


@dataclass(frozen=True, eq=False)
class Population:
    """A family whose parameters are formulas in a model's parameters and in covariates.

    A parameter with no formula is the model's parameter of the same name.
    """

    family: Family
    formulas: Mapping[str, Expr] = field(default_factory=dict)

    @property
    def parameters(self) -> dict[str, Expr]:
        """An expression for each of the family's."""
        return {**self.family.symbols, **self.formulas}

    def express(
        self, e: Expr, x: Expr | None = None, also: Mapping[Expr, Expr] | None = None
    ) -> Expr:
        """An expression in the family's parameters, in those of the model and at the time `x`."""
        own = {self.family.symbols[name]: formula for name, formula in self.formulas.items()}
        return substitute(e, {**own, **({self.family.law.x: x} if x else {}), **(also or {})})
