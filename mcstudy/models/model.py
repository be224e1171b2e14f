"""A statistical model: parameters, and populations whose families depend on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.families.domains import Domain
from mcstudy.families.family import Family, parameter_matrix, parameter_symbols
from mcstudy.families.population import Population
from mcstudy.families.validity import parameter_values
from mcstudy.symbolic.expr import Expr


@dataclass(frozen=True, eq=False)
class Model:
    parameters: dict[str, Domain]
    populations: tuple[Population, ...]
    identity: Any  # what decides its numbers, for the keys of stored results
    covariates: tuple[Expr, ...] = ()  # symbols, named as the columns of a sample are

    @staticmethod
    @cache
    def of(family: Family) -> "Model":
        """One population, with the family's own parameters."""
        return Model(family.parameters, (Population(family),), family.identity)

    @property
    def is_family(self) -> bool:
        return len(self.populations) == 1 and not self.populations[0].formulas

    @property
    def family(self) -> Family:
        """For what is defined only for a single distribution."""
        if not self.is_family:
            raise InputError("it needs a single population with no covariates: use mle or bayes")
        return self.populations[0].family

    @cached_property
    def symbols(self) -> dict[str, Expr]:
        return parameter_symbols(self.parameters)

    @property
    def families(self) -> tuple[Family, ...]:
        """Those that the user named."""
        return (self.family,)

    @property
    def fixed(self) -> tuple[str, ...]:
        """The parameters that are given, never estimated."""
        return self.family.fixed

    def checked(self, given: Mapping[str, float]) -> dict[str, float]:
        """These values of some parameters, in the model's order."""
        return parameter_values(self.family, given, complete=False)

    def matrix(self, values: Mapping[str, Any]) -> np.ndarray:
        """(rows, parameters), from numbers or arrays by name."""
        return parameter_matrix(self.parameters, values)
