"""The method of a fit, built in or plugged in, with its options."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mcstudy.data.inputs import user_path
from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys, spelt
from mcstudy.methods.base import Method, Setting
from mcstudy.methods.catalogue import METHODS
from mcstudy.plugins.calling import Signature
from mcstudy.plugins.files import run_files
from mcstudy.plugins.methods import PlugInMethod
from mcstudy.plugins.registry import PlugIn, declared
from mcstudy.sampling.sections import RANKED_KINDS
from mcstudy.study.reading import plain
from mcstudy.study.vocabulary import Vocabulary
from mcstudy.symbolic.parser import find_name

_FOR_STUDIES = {
    "select": "name several families, and they are ranked",
    "longest-time": "its estimate is the last time in the data",
}


@dataclass(frozen=True)
class Choice:
    name: str
    options: dict[str, Any]
    plug_in: PlugIn | None = None
    files: tuple[Path, ...] = ()  # of plug-ins

    def among(self, *names: str) -> bool:
        """Whether it is one of these built-in methods, which a plug-in may hide."""
        return self.name in names and not self.plug_in

    @property
    def is_joint(self) -> bool:
        return self.name.startswith("joint-")  # no function has such a name

    @property
    def assumes_no_family(self) -> bool:
        return self.among("kaplan-meier", "nelson-aalen")

    @property
    def estimating(self) -> "Choice":
        """A region or a test estimates nothing, so maximum likelihood stands beside it."""
        return Choice("mle", {}) if self.among("region", "test") else self

    @property
    def maximises(self) -> bool:
        own = self.estimating
        return own.among("mle", "em", "joint-mle") and not own.options.get("bias_correction")

    @property
    def description(self) -> str:
        return self.plug_in.description if self.plug_in else METHODS[self.name].description

    @property
    def study_options(self) -> dict[str, Any]:
        """A study's region is tested at the truth, so it has no point of its own."""
        return {k: v for k, v in self.options.items() if not (k == "null" and self.among("region"))}

    def without_interval(self) -> "Choice":
        if self.plug_in or "interval" not in METHODS[self.name].keys:
            return self
        return replace(self, options=self.options | {"interval": "none"})

    def for_model(self, aliases: Mapping[str, Sequence[str]], every: Collection[str]) -> "Choice":
        """With each prior under the parameters that its name stands for, and without those meant
        for other models. `every` has the names of all the models."""
        if not isinstance(prior := self.options.get("prior"), dict):
            return self
        kept: dict[str, Any] = {}
        for name, text in prior.items():
            own = find_name(name, aliases)
            if own and aliases[own] != [own]:
                kept |= {full: text for full in aliases[own] if not find_name(full, prior)}
            elif own or not find_name(name, every):
                kept[name] = text
        return replace(self, options=self.options | {"prior": kept})

    def build(self, setting: Setting) -> Method:
        factors = {"n": setting.scheme.units}
        with located(f"method {self.name}"):
            if not self.plug_in:
                return METHODS[self.name].build(setting, Keys(self.options, self.options, factors))
            setting.require(RANKED_KINDS)
            signature, known, level = _signature(self.plug_in), setting.known, setting.level
            given = signature.values(self.options, factors)
            bound = signature.bind(given, {"level": level, "known": known}, known, factors)
            targets = setting.targets(setting.estimands)
            return PlugInMethod(
                bound, level, targets, setting.estimands, known, setting.family.parameters
            )


def _signature(plug_in: PlugIn) -> Signature:
    return Signature(plug_in, 1, ["rng"])


def choose_method(method: object, options: Mapping[str, Any], plugins: object) -> Choice:
    names = plain(plugins or [])
    names = names if isinstance(names, list) else [names]
    files = tuple(user_path(str(name)).absolute() for name in names)
    name, plug_in = Vocabulary({}, declared.get() | run_files(files)).find("method", plain(method))
    if plug_in:
        allowed = tuple(_signature(plug_in).options)
    elif name in _FOR_STUDIES:
        raise InputError(f"the method {name} is for studies: {_FOR_STUDIES[name]}")
    else:
        allowed = (*METHODS[name].keys, *(["null"] if name == "region" else []))
    with located(f"method {name}"):
        return Choice(name, spelt(plain(options), allowed), plug_in, files)
