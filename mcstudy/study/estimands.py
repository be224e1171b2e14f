"""A study's estimands, and those of them that each cell has."""

import math

from mcstudy import limits
from mcstudy.errors import InputError, located
from mcstudy.families.family import Family
from mcstudy.formulas.keys import finite_number, shown
from mcstudy.models.estimands import Estimand
from mcstudy.records import Target
from mcstudy.study.cells import Cell, numeric


def read_formulas(value: object) -> dict[str, str]:
    """By name, from a formula, a table of named ones, or a list of either."""
    formulas: dict[str, str] = {}
    for item in value if isinstance(value, list) else [value]:
        for name, text in item.items() if isinstance(item, dict) else [(item, item)]:
            if not isinstance(name, str) or type(text) not in (str, int, float):
                raise InputError(
                    f'found {shown(text)}: write formulas in quotes, as in ["shape", "sf(1.5)"]'
                )
            if not name.strip():
                raise InputError("one of them is blank: remove it")
            if formulas.setdefault(name.strip(), str(text)) != str(text):
                raise InputError(f"'{name}' names two formulas: rename one")
    if len(formulas) > limits.ESTIMANDS:
        raise InputError(f"there are {len(formulas):,}: the limit is {limits.ESTIMANDS:,}")
    return formulas


class StudyEstimands:
    """A cell is given those whose names it has. One that no cell has is an error."""

    def __init__(self, formulas: dict[str, str]) -> None:
        self.formulas = formulas
        self._problems: dict[str, InputError] = {}
        self._used: set[str] = set()

    def of(self, cell: Cell, family: Family | None = None) -> list[Estimand]:
        """For the simulated family; or, for another fitted one, those that name no parameter."""
        assert cell.truth
        truth, found, factors = cell.truth, [], numeric(cell.values)
        for name, text in (self.formulas or {name: name for name in truth.law.parameters}).items():
            try:
                estimand = Estimand(
                    name, text, family or truth.law, tuple(truth.values), factors, truth
                )
            except InputError as error:
                self._problems.setdefault(name, error)
                continue
            self._used.add(name)
            if (
                family is None
                and not estimand.pointwise
                and not math.isfinite(value := estimand.true_value())
            ):
                at = ", ".join(f"{key} = {number:g}" for key, number in truth.values.items())
                raise InputError(
                    f"estimands: '{text}' is {value} at {at}: "
                    "change the formula or leave out that model"
                )
            if family is None or not (
                estimand.named or estimand.constants.keys() & family.parameters.keys()
            ):
                found.append(estimand)
        return found

    def targets(self, cell: Cell) -> list[Target]:
        """For a plug-in generator: each true value is a formula in the factors."""
        if not self.formulas:
            raise InputError(
                "estimands is missing: name each with its true value, "
                'as in estimands = { slope = "beta" }'
            )
        found = []
        for name, text in self.formulas.items():
            try:
                found.append(Target(name, finite_number(text, numeric(cell.values))))
                self._used.add(name)
            except InputError as error:
                self._problems.setdefault(name, error)
        return found

    def check_all_used(self) -> None:
        for name, error in self._problems.items():
            if name not in self._used:
                with located(f"estimands: {shown(self.formulas[name])}"):
                    raise error
