"""Models and samples, and the cells that they make."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcstudy.errors import InputError, located, unknown
from mcstudy.families.family import Family
from mcstudy.families.validity import check_distribution, parameter_values
from mcstudy.formulas.keys import Keys, finite_number, spelt
from mcstudy.models.estimands import Truth
from mcstudy.numerics.streams import Streams
from mcstudy.plugins.calling import Log, Signature, plain_value
from mcstudy.plugins.registry import PlugIn
from mcstudy.plugins.sources import Generator, PlugInScheme
from mcstudy.records import RESERVED_NAMES
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.catalogue import SCHEMES, TrueLaw, factors_of, sample_size
from mcstudy.sampling.schemes.random import RandomCensoring
from mcstudy.study.placing import placed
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
    population: TrueLaw | None = None
    generator: PlugIn | None = None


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

    def draw(self, streams: Streams, log: Log) -> Any:
        if isinstance(self.source, Generator):
            return self.source.draw(streams, log)
        assert self.truth and self.params is not None
        if isinstance(self.source, PlugInScheme):
            return self.source.draw(self.truth.family, self.params, streams, log)
        return self.source.draw(self.truth.family, self.params, streams)


def read_model(table: dict[str, Any], vocabulary: Vocabulary) -> StudyModel:
    given = spelt(table, ("family", "generator", "factors"), others=True)
    with located(".factors"):
        factors = _own_factors(given.pop("factors", {}))
    if ("family" in given) == ("generator" in given):
        raise InputError('name its family, as in family = "weibull", or else a plug-in generator')
    if "generator" in given:
        with located(".generator"):
            _, generator = vocabulary.find("generator", given.pop("generator"))
        assert generator
        values = factors | _generator_values(generator, given, factors)
        return StudyModel(values, generator.name, generator.description, generator=generator)
    with located(".family"):
        family = vocabulary.family(given.pop("family"))
    for name in factors.keys() & family.parameters.keys():
        raise InputError(
            f".factors.{name} is a parameter of {family.name}: give it outside factors"
        )
    values = parameter_values(
        family, _numbers(placed(given, family.parameters, others=True), family, factors)
    )
    check_distribution(family, values)
    population = TrueLaw(family, family.matrix(values), vocabulary.family)
    return StudyModel(
        values | factors,
        [family.identity, values, factors],
        f"{family.name}: {family.description}",
        population,
    )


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
    assert model.population
    family, given = model.population.family, spelt(table, ["censoring"], others=True)
    with located(".censoring"):
        name, plug_in = vocabulary.find("scheme", given.pop("censoring", "none"))
    identity: list[Any] = [name]
    if plug_in:
        scheme, read = _plugged_scheme(plug_in, given, model)
        shown = read
    else:
        _refuse_keys_of_others(name, given)
        keys = Keys(placed(given, SCHEMES[name].keys), SCHEMES[name].keys, model.values)
        scheme, read = SCHEMES[name].build(keys, model.population), keys.read
        scheme = vocabulary.keep(repr((name, read)), scheme)
        shown = factors_of(keys)
    identity += [own.identity for own in scheme.own_families]
    parameters = {parameter: model.values[parameter] for parameter in family.parameters}
    if isinstance(scheme, RandomCensoring):
        parameters |= {f"censor_{parameter}": value for parameter, value in scheme.values.items()}
    sampling = {"n": read["n"], "censoring": name} | shown
    return Cell(
        content_key(seed, model.identity, identity, read),
        _displayed({"family": family.name}, model.values, sampling),
        sampling | model.values | parameters,
        (model.description, plug_in.description if plug_in else SCHEMES[name].description),
        scheme,
        Truth(family, parameters),
        model.population.params,
        plug_in.identity if plug_in else "",
    )


def distinct(cells: Iterable[Cell]) -> list[Cell]:
    """A cell that the grid gives twice is kept once, unless under two names of its removals."""
    kept: dict[str, Cell] = {}
    for cell in cells:
        if (name := cell.factors.get("scheme")) != kept.get(cell.key, cell).factors.get("scheme"):
            cell = replace(cell, key=content_key(cell.key, name))
        kept.setdefault(cell.key, cell)
    return list(kept.values())


def _refuse_keys_of_others(name: str, given: dict[str, Any]) -> None:
    for key in map(str.lower, given):
        if key == "m" and "failures" in SCHEMES[name].keys:
            raise InputError(".m is the key failures: write that, and keep m for formulas")
        users = [other for other, entry in SCHEMES.items() if key in entry.keys]
        if users and name not in users:
            raise InputError(
                f'.{key} does not go with censoring = "{name}": '
                f"remove it, or set censoring to one of {', '.join(users)}"
            )


def _plugged_scheme(
    plug_in: PlugIn, given: dict[str, Any], model: StudyModel
) -> tuple[Scheme, dict[str, Any]]:
    signature = Signature(plug_in, 1, ["rng"])
    given = placed(given, ["n", *signature.options])
    n = sample_size(Keys(given, given, model.values))
    read = signature.values(given, model.values | {"n": n}) | {"n": n}
    return PlugInScheme(signature.bind(read, model.values), n), read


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
