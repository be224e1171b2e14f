"""The names that a study may use: built in, defined in its file, or plugged in."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from mcstudy.censoring.catalogue import SCHEMES
from mcstudy.errors import InputError, located
from mcstudy.families.catalogue import Catalogue
from mcstudy.families.family import Family
from mcstudy.formulas.keys import find_choice, shown, spelt
from mcstudy.measures.catalogue import MEASURES
from mcstudy.methods.catalogue import METHODS
from mcstudy.plugins.fingerprint import fingerprint
from mcstudy.plugins.registry import PlugIn, Registry

_BUILT_IN: dict[str, Collection[str]] = {
    "method": METHODS,
    "scheme": SCHEMES,
    "measure": MEASURES,
    "generator": (),
}
_SYNONYMS = {"complete": "none"}


class Vocabulary:
    def __init__(self, families: object, plug_ins: Registry) -> None:
        """A plug-in hides a built-in method or scheme of its name, which a later release may add."""
        with located("family"):
            if not isinstance(families, dict) or not all(
                isinstance(table, dict) for table in families.values()
            ):
                raise InputError(
                    "define a family under [family.NAME], or choose one with family = ... under [[model]]"
                )
        self._catalogue = Catalogue({name: _lower_keys(table) for name, table in families.items()})
        self._plug_ins = plug_ins
        self.used: Registry = {}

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
            name = _SYNONYMS.get(name.lower(), name)
        spelling = find_choice(kind, name, [*own, *_BUILT_IN[kind]])
        if (key := (kind, spelling)) in self._plug_ins and key not in self.used:
            plug_in = self._plug_ins[key]
            self.used[key] = replace(
                plug_in, identity=plug_in.identity or fingerprint(plug_in.function)
            )
        return spelling, self.used.get(key)

    def measures(self, named: Collection[str]) -> list[PlugIn]:
        """All those of the study's files; of a script's, those that the study names."""
        found = []
        for plug_in in self._plug_ins.values():
            if plug_in.kind == "measure" and (plug_in.from_file or plug_in.name in named):
                if plug_in.name in MEASURES:
                    raise InputError(
                        f"the plug-in measure '{plug_in.name}' has a built-in one's name: rename it"
                    )
                found.append(self.find("measure", plug_in.name)[1])
        return list(filter(None, found))


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    return spelt(table, [key.lower() for key in table])
