"""Models and samples, and the cells that they make."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcstudy.errors import InputError, located, unknown
from mcstudy.families.family import Family, parameter_matrix
from mcstudy.families.validity import check_distribution, parameter_values
from mcstudy.formulas.keys import finite_number, spelt
from mcstudy.models.estimands import Truth
from mcstudy.models.model import Model
from mcstudy.models.specification import Specification
from mcstudy.numerics.streams import Streams
from mcstudy.plugins.calling import Log, Signature, plain_value
from mcstudy.plugins.registry import PlugIn
from mcstudy.plugins.sources import Generator, PlugInScheme
from mcstudy.records import RESERVED_NAMES
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.catalogue import TrueLaw
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.sampling.schemes.stratified import Stratified
from mcstudy.sampling.tabulated import sampler
from mcstudy.study.placing import placed
from mcstudy.study.schemes import read_scheme
from mcstudy.study.structured.model import is_structured, read_structured
from mcstudy.study.structured.sample import read_sample
from mcstudy.study.vocabulary import Vocabulary
from mcstudy.symbolic.parser import NAME


def content_key(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def numeric(factors: Mapping[str, Any]) -> dict[str, float]:
    return {name: value for name, value in factors.items() if type(value) in (int, float)}


@dataclass(frozen=True)
class StudyModel:
    values: dict[str, Any]  # the parameters, then the model's own factors
    identity: Any
    description: str
    law: Family | Specification | None = None
    generator: PlugIn | None = None
    formulas: dict[str, str] = field(default_factory=dict)  # for parameters, as written


@dataclass(frozen=True)
class Cell:
    key: str
    factors: dict[str, Any]  # as tables show them
    values: dict[str, Any]  # by the names that formulas and plug-ins use
    descriptions: tuple[str, ...]
    source: Scheme | Generator
    truth: Truth | None = None
    params: np.ndarray | None = None
    # Of a plug-in that makes the data. It goes into the methods' keys and not into the cell's, so
    # that an edit recomputes the replicates from the same random numbers.
    code: str = ""

    @property
    def in_python(self) -> bool:
        if isinstance(self.source, PlugInScheme):
            return not self.source.bound.in_kernel
        return isinstance(self.source, Generator)

    @property
    def width(self) -> int:
        # A generator's data may be of any size, so few are held at once.
        return self.source.width if isinstance(self.source, Scheme) else 8192

    @property
    def model(self) -> Model:
        """The one simulated."""
        assert self.truth
        if isinstance(self.source, Stratified):
            return self.source.model
        return Model.of(self.truth.family)

    def draw(self, streams: Streams, log: Log) -> Any:
        if isinstance(self.source, Generator):
            return self.source.draw(streams, log)
        assert self.truth and self.params is not None
        if isinstance(self.source, PlugInScheme):
            return self.source.draw(sampler(self.truth.family), self.params, streams, log)
        return self.source.simulate(self.model, self.params, streams)


def read_model(table: dict[str, Any], vocabulary: Vocabulary) -> StudyModel:
    given = spelt(table, ("family", "generator", "factors"), others=True)
    with located(".factors"):
        factors = _own_factors(given.pop("factors", {}))
    with located(".family"):
        family = vocabulary.family(given["family"]) if "family" in given else None
    if "generator" not in given and is_structured(given, family):
        law, values, formulas = read_structured(given, factors, vocabulary)
        identity = [law.identity, values, factors]
        return StudyModel(values | factors, identity, _in_words(law, formulas), law, None, formulas)
    if ("family" in given) == ("generator" in given):
        raise InputError('name its family, as in family = "weibull", or else a plug-in generator')
    if "generator" in given:
        with located(".generator"):
            _, generator = vocabulary.find("generator", given.pop("generator"))
        assert generator
        values = factors | _generator_values(generator, given, factors)
        return StudyModel(values, generator.name, generator.description, generator=generator)
    assert family
    del given["family"]
    for name in factors.keys() & family.parameters.keys():
        raise InputError(
            f".factors.{name} is a parameter of {family.name}: give it outside factors"
        )
    values = parameter_values(
        family, _numbers(placed(given, family.parameters, others=True), family, factors)
    )
    check_distribution(family, values)
    return StudyModel(
        values | factors,
        [family.identity, values, factors],
        f"{family.name}: {family.description}",
        family,
    )


def _in_words(specification: Specification, formulas: dict[str, str]) -> str:
    components = specification.components
    parts = [f"{f.name}: {f.description}" for f in dict.fromkeys(c.family for c in components)]
    for kind, names in (
        ("groups", specification.groups),
        ("independent competing causes", dict.fromkeys(c.cause for c in components)),
    ):
        parts += [f"{kind} {', '.join(filter(None, names))}"] * any(names)
    return "; ".join([*parts, *(f"{name} = {text}" for name, text in formulas.items())])


def _own_factors(table: object) -> dict[str, Any]:
    factors: dict[str, Any] = {}
    for name, value in spelt(table, (), others=True).items():
        with located(f".{name}"):
            if not NAME.fullmatch(name) or name == "x":
                raise InputError("a factor is named by letters, digits and _, and not x")
            factors[name] = plain_value(finite_number(value, factors), {})
    return factors


def _numbers(given: dict[str, Any], family: Family, factors: dict[str, float]) -> dict[str, float]:
    """A parameter may be a formula in the factors and in the parameters written before it."""
    values: dict[str, float] = {}
    for name, value in given.items():
        if name not in family.parameters:
            raise unknown(f"parameter of {family.name}", name, family.parameters)
        with located(f".{name}"):
            values[name] = finite_number(value, factors | values)
    return values


def _generator_values(
    generator: PlugIn, table: dict[str, Any], factors: dict[str, Any]
) -> dict[str, Any]:
    signature = Signature(generator, 0, ["rng"])
    return signature.values(placed(table, signature.options), numeric(factors))


def read_cell(seed: int, model: StudyModel, table: dict[str, Any], vocabulary: Vocabulary) -> Cell:
    if model.generator:
        return _generated_cell(seed, model, model.generator, table)
    assert model.law
    parameters = {name: model.values[name] for name in model.law.parameters}
    params = parameter_matrix(model.law.parameters, parameters)
    if isinstance(model.law, Specification):
        sampling = read_sample(table, model.law, model.values, vocabulary)
    else:
        population = TrueLaw(model.law, params, vocabulary.family)
        sampling = read_scheme(table, model.values, population, vocabulary)
    if isinstance(scheme := sampling.scheme, RandomCensoring):
        parameters |= {f"censor_{parameter}": value for parameter, value in scheme.values.items()}
    return Cell(
        content_key(seed, model.identity, sampling.identity, sampling.read),
        _displayed({"family": model.law.name}, model.values | model.formulas, sampling.factors),
        sampling.factors | model.values | parameters,
        (model.description, *sampling.descriptions),
        scheme,
        Truth(model.law, parameters),
        params,
        sampling.code,
    )


def distinct(cells: Iterable[Cell]) -> list[Cell]:
    """A cell that the grid gives twice is kept once, unless under two names of its removals."""
    kept: dict[str, Cell] = {}
    for cell in cells:
        if (name := cell.factors.get("scheme")) != kept.get(cell.key, cell).factors.get("scheme"):
            cell = replace(cell, key=content_key(cell.key, name))
        kept.setdefault(cell.key, cell)
    return list(kept.values())


def _generated_cell(seed: int, model: StudyModel, generator: PlugIn, table: dict[str, Any]) -> Cell:
    read = _generator_values(generator, table, model.values)
    for name in read.keys() & model.values.keys():
        raise InputError(f".{name} is given in the model too: give it once")
    values, signature = model.values | read, Signature(generator, 0, ["rng"])
    return Cell(
        content_key(seed, model.identity, values),
        _displayed({"generator": generator.name}, values, {}),
        values,
        (model.description,),
        Generator(signature.bind(values)),
        code=generator.identity,
    )


def _displayed(
    kind: dict[str, str], model: dict[str, Any], sampling: dict[str, Any]
) -> dict[str, Any]:
    """A name that a column of the results already has gets "model_" or "sample_" before it."""
    taken = RESERVED_NAMES | kind.keys()
    factors: dict[str, Any] = dict(kind)
    factors |= {f"model_{k}" if k in taken or k in sampling else k: v for k, v in model.items()}
    factors |= {f"sample_{k}" if k in taken else k: v for k, v in sampling.items()}
    return {k: v if type(v) in (int, float, str) else json.dumps(v) for k, v in factors.items()}
