"""The variables in which a fit searches: unbounded, of order 1, and free of the unit of time."""

from collections.abc import Sequence
from functools import cache

from mcstudy.families.domains import Domain
from mcstudy.likelihood.coordinates.base import CENTRE, FIRST, LAST, SPREAD, Coordinates
from mcstudy.likelihood.coordinates.family import FamilyCoordinates
from mcstudy.likelihood.coordinates.mixture import MixtureCoordinates, components
from mcstudy.likelihood.coordinates.structured import StructuredCoordinates
from mcstudy.models.model import Model
from mcstudy.models.specification import StructuredModel

__all__ = ["CENTRE", "FIRST", "LAST", "SPREAD", "Coordinates", "coordinates"]


@cache
def _coordinates(model: Model, domains: tuple[tuple[str, Domain], ...]) -> Coordinates:
    if isinstance(model, StructuredModel):
        return StructuredCoordinates(model, dict(domains))
    if not model.is_family:
        return Coordinates(model, dict(domains))
    kind = MixtureCoordinates if components(model.family) else FamilyCoordinates
    return kind(model, dict(domains))


def coordinates(
    model: Model, free: Sequence[str], narrowed: dict[str, Domain] | None = None
) -> Coordinates:
    """The variables for the `free` parameters, whose ranges a prior may have `narrowed`."""
    domains = model.parameters | (narrowed or {})
    return _coordinates(model, tuple((name, domains[name]) for name in free))
