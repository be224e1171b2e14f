"""The models that compete for one part of the data: a family alone, or one in a structure."""

import re
from dataclasses import dataclass
from typing import Any

from mcstudy.errors import InputError
from mcstudy.families.family import Family
from mcstudy.models.estimands import Estimand
from mcstudy.models.model import Model
from mcstudy.models.specification import Specification
from mcstudy.models.subjects import subjects_of
from mcstudy.realdata.fitting.models import in_words
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.sample import sample_for
from mcstudy.realdata.fitting.structured.layout import X_AS_COVARIATE, Layout
from mcstudy.realdata.fitting.structured.sample import structured_sample
from mcstudy.realdata.fitting.structured.specifying import declare
from mcstudy.realdata.reading.data import Lifetimes
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.symbolic.parser import find_name


@dataclass(frozen=True, eq=False)
class Candidate:
    law: Family | Specification
    words: str
    data: Lifetimes
    layout: Layout | None
    # The parameters that a name stands for: shape may be that of each group.
    aliases: dict[str, list[str]]

    @classmethod
    def of(
        cls, request: Request, family: Family, data: Lifetimes, layout: Layout | None
    ) -> "Candidate":
        if layout is None:
            return cls(family, in_words(family), data, None, {n: [n] for n in family.parameters})
        declared = declare(layout, family, request.own_families)
        law = declared.specification
        aliases = declared.by_short_name | {name: [name] for name in law.parameters}
        return cls(law, declared.words, data, layout, aliases)

    @property
    def fixed(self) -> tuple[str, ...]:
        """The parameters that must be given."""
        if isinstance(self.law, Family):
            return self.law.fixed
        held = (name for component in self.law.components for name in component.family.fixed)
        return tuple(own for name in held for own in self.aliases.get(name, ()))

    def spread(self, given: dict[str, Any]) -> dict[str, Any]:
        """By parameter, from values by any of the `aliases`; a parameter's own name comes first."""
        spelt = {own: v for name, v in given.items() if (own := find_name(name, self.aliases))}
        ordered = sorted(spelt, key=lambda name: name in self.law.parameters)
        return {own: spelt[name] for name in ordered for own in self.aliases[name]}

    def estimand(self, name: str, text: str, request: Request, units: float) -> Estimand:
        also = ("censor_scale",) if request.method.is_joint else ()
        factors = {"n": units}
        if isinstance(law := self.law, Specification):
            factors = {} if "n" in subjects_of(law) else factors
            if X_AS_COVARIATE in law.covariates:
                text = re.sub(r"\bx(?=\s*=)", X_AS_COVARIATE, text)
        estimand = Estimand(name, text, law, (*law.parameters, *also), factors, None)
        if estimand.pointwise:
            raise InputError("x has no value here: write a time in its place, as in sf(1.5)")
        return estimand

    def sample(self, known: dict[str, float]) -> tuple[Model, Samples, Scheme, dict[str, Any]]:
        """Also the [[sample]] entry of a study that is like the data; empty if none is."""
        if isinstance(self.law, Family):
            return Model.of(self.law), *sample_for(self.data, self.law, known)
        assert self.layout
        model, scheme = structured_sample(self.layout, self.law)
        return model, scheme.data, scheme, {}
