"""The names that a study may use: built in, defined in its file, or plugged in."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from mcstudy import limits
from mcstudy.errors import InputError, located
from mcstudy.families.catalogue import Catalogue
from mcstudy.families.family import Family
from mcstudy.formulas.keys import find_choice, shown
from mcstudy.measures.catalogue import MEASURES, RESERVED_MEASURES
from mcstudy.methods.catalogue import METHODS
from mcstudy.plugins.fingerprint import fingerprint
from mcstudy.plugins.registry import PlugIn, Registry
from mcstudy.sampling.schemes.base import Scheme
from mcstudy.sampling.schemes.catalogue import SCHEMES
from mcstudy.sampling.schemes.progressive import Progressive
from mcstudy.study.placing import TOP_KEYS, placed

_BUILT_IN: dict[str, Collection[str]] = {
    "method": METHODS,
    "scheme": SCHEMES,
    "measure": MEASURES,
    "generator": (),
}
_SCHEME_SYNONYMS = {
    "complete": "none", "type1": "type1", "typei": "type1", "type2": "type2", "typeii": "type2",
}  # fmt: skip


class Vocabulary:
    def __init__(self, families: object, plug_ins: Registry) -> None:
        """A plug-in hides a built-in method or scheme of its name: a later release may add one."""
        with located("family"):
            if not isinstance(families, dict) or not all(
                isinstance(table, dict) for table in families.values()
            ):
                raise InputError(
                    "define a family under [family.NAME], "
                    "or choose one with family = ... under [[model]]"
                )
        self._catalogue = Catalogue(
            {name: _definition(name, table) for name, table in families.items()}
        )
        self._plug_ins = plug_ins
        self.used: Registry = {}
        self._shared: dict[str, Scheme] = {}
        self._units = 0

    def family(self, name: object) -> Family:
        if not isinstance(name, str):
            raise InputError(
                f'expected the name of a family, such as "weibull", but found {shown(name)}'
            )
        return self._catalogue.find(name)

    def find(self, kind: str, name: object) -> tuple[str, PlugIn | None]:
        """Its proper spelling, and the plug-in if it is one."""
        own = [plug_in.name for plug_in in self._plug_ins.values() if plug_in.kind == kind]
        if kind == "scheme" and isinstance(name, str) and name not in own:
            name = _SCHEME_SYNONYMS.get(re.sub("[-_ ]", "", name.lower()), name)
        if kind == "generator" and not own:
            raise InputError(
                f"no plug-in generator is declared, so there is no {shown(name)}: "
                'name its file at the top, as in plugins = ["mine.py"]'
            )
        spelling = find_choice(kind, name, [*own, *_BUILT_IN[kind]])
        if (key := (kind, spelling)) in self._plug_ins and key not in self.used:
            plug_in = self._plug_ins[key]
            self.used[key] = replace(
                plug_in, identity=plug_in.identity or fingerprint(plug_in.function)
            )
        return spelling, self.used.get(key)

    def keep(self, keys: str, scheme: Scheme) -> Scheme:
        """A scheme holds arrays of its size, so one that no model affects is shared by all."""
        if isinstance(scheme, Progressive) and self._shared.setdefault(keys, scheme) is not scheme:
            return self._shared[keys]
        self._units += min(scheme.units, scheme.width)
        if self._units > limits.TOTAL_SAMPLE_SIZE:
            raise InputError(
                f"the cells' sample sizes add up to over {limits.TOTAL_SAMPLE_SIZE:,}, "
                "which is the limit: split the study"
            )
        return scheme

    def measures(self, named: Collection[str]) -> list[PlugIn]:
        """All those of the study's files; of a script's, those that the study names."""
        found = []
        for plug_in in self._plug_ins.values():
            if plug_in.kind == "measure" and (plug_in.from_file or plug_in.name in named):
                if plug_in.name in RESERVED_MEASURES:
                    raise InputError(
                        f"the plug-in measure '{plug_in.name}' has a built-in one's name: rename it"
                    )
                found.append(self.find("measure", plug_in.name)[1])
        return list(filter(None, found))


def _definition(name: str, table: dict[str, Any]) -> dict[str, Any]:
    with located(f"family.{name}"):
        return placed(table, [key for key in map(str.lower, table) if key not in TOP_KEYS])
