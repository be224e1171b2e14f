"""The scheme that a [[sample]], or a group in one, names."""

from typing import Any, NamedTuple

from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys, spelt
from mcstudy.plugins.calling import Signature
from mcstudy.plugins.registry import PlugIn
from mcstudy.plugins.sources import PlugInScheme
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.catalogue import SCHEMES, TrueLaw, factors_of, sample_size
from mcstudy.study.placing import placed
from mcstudy.study.vocabulary import Vocabulary


class Sampling(NamedTuple):
    scheme: Scheme
    identity: list[Any]  # with `read`, what decides its samples
    read: dict[str, Any]
    factors: dict[str, Any]  # as tables show them
    descriptions: tuple[str, ...]
    code: str = ""  # of a plug-in


def read_scheme(
    table: dict[str, Any], values: dict[str, Any], population: TrueLaw, vocabulary: Vocabulary
) -> Sampling:
    """`values` are the model's, which formulas may use."""
    given = spelt(table, ["censoring"], others=True)
    with located(".censoring"):
        name, plug_in = vocabulary.find("scheme", given.pop("censoring", "none"))
    if plug_in:
        scheme, read = _plugged_scheme(plug_in, given, values)
        shown = read
    else:
        _refuse_keys_of_others(name, given)
        keys = Keys(placed(given, SCHEMES[name].keys), SCHEMES[name].keys, values)
        scheme, read = SCHEMES[name].build(keys, population), keys.read
        scheme = vocabulary.keep(repr((name, read)), scheme)
        shown = factors_of(keys)
    return Sampling(
        scheme,
        [name, *(own.identity for own in scheme.own_families)],
        read,
        {"n": read["n"], "censoring": name} | shown,
        (plug_in.description if plug_in else SCHEMES[name].description,),
        plug_in.identity if plug_in else "",
    )


def _refuse_keys_of_others(name: str, given: dict[str, Any]) -> None:
    for key in map(str.lower, given):
        if key == "m" and "failures" in SCHEMES[name].keys:
            raise InputError(".m is the key failures: write that, and keep m for formulas")
        if key in ("group", "joint", "masked", "steps", "covariates"):
            raise InputError(
                f".{key} needs a model with groups, causes or coefficients: "
                "give the [[model]] those, or remove it"
            )
        users = [other for other, entry in SCHEMES.items() if key in entry.keys]
        if users and name not in users:
            raise InputError(
                f'.{key} does not go with censoring = "{name}": '
                f"remove it, or set censoring to one of {', '.join(users)}"
            )


def _plugged_scheme(
    plug_in: PlugIn, given: dict[str, Any], values: dict[str, Any]
) -> tuple[Scheme, dict[str, Any]]:
    signature = Signature(plug_in, 1, ["rng"])
    given = placed(given, ["n", *signature.options])
    n = sample_size(Keys(given, given, values))
    read = signature.values(given, values | {"n": n}) | {"n": n}
    return PlugInScheme(signature.bind(read, values), n), read
