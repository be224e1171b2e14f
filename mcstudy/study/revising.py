"""Which corrections bear today on the methods of a study that was stored before them.

Only a method knows that, so the study is built again. Opening results must run no plug-in, and
no plug-in has corrections, so stand-ins that are never called take their places.
"""

import keyword
from collections.abc import Iterable
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any

from mcstudy.errors import InputError
from mcstudy.formulas.keys import find_choice, spelt
from mcstudy.methods.catalogue import METHODS
from mcstudy.plugins.registry import PlugIn, Registry
from mcstudy.records import Design, MethodDesign
from mcstudy.sampling.schemes.catalogue import SCHEMES
from mcstudy.study import settings
from mcstudy.study.grid import entries
from mcstudy.study.loading import Study
from mcstudy.study.methods import SHARED_KEYS

# They decide no method's corrections, and may name plug-ins or files that are gone.
_REPORTING = ("plugins", "measures", "table", "published", "target_mcse")


def corrections_today(snapshot: dict[str, Any], design: Design) -> list[list[tuple[str, ...]]]:
    """For each cell and method of `design`. Raises InputError if its study is no longer valid."""
    content = spelt(snapshot["content"], settings.KEYS)
    content = {key: value for key, value in content.items() if key not in _REPORTING}
    today = Study(content, Path(snapshot["folder"]), _stand_ins(content, design)).design
    if [len(cell.methods) for cell in today.cells] != [len(cell.methods) for cell in design.cells]:
        raise InputError("its grid is read otherwise today")
    return [
        [
            () if _is_plug_in(then) else now.corrections
            for then, now in zip(stored.methods, cell.methods, strict=True)
        ]
        for stored, cell in zip(design.cells, today.cells, strict=True)
    ]


def _is_plug_in(method: MethodDesign) -> bool:
    """It may have a built-in method's name."""
    return "(a plug-in)" in method.description or method.description.startswith("the plug-in ")


def _is_built_in(name: str) -> bool:
    try:
        return bool(find_choice("method", name, METHODS))
    except InputError:
        return False


def _stand_ins(content: dict[str, Any], design: Design) -> Registry:
    models, samples, methods = (
        [table for entry in entries(name, content.get(name) or []) for table in entry.variants()]
        for name in ("model", "sample", "method")
    )
    found = []
    for table in methods:
        given = spelt(table, ("name", "label"), others=True)
        name = str(given["name"])
        label = str(given.get("label", name)).strip()
        # A label that several methods share has been lengthened by what tells them apart.
        own = [m for m in design.cells[0].methods if f"{m.label} ".startswith(f"{label} ")]
        if not _is_built_in(name) or (own and all(map(_is_plug_in, own))):
            found.append(_stand_in("method", name, methods, ("name", "label", *SHARED_KEYS)))
    for name in {str(cell.factors.get("censoring", "none")) for cell in design.cells}:
        if name not in SCHEMES:
            found.append(_stand_in("scheme", name, samples, ("censoring", "n")))
    for name in {str(c.factors["generator"]) for c in design.cells if "generator" in c.factors}:
        found.append(_stand_in("generator", name, models + samples, ("generator", "factors")))
    return {(plug_in.kind, plug_in.name): plug_in for plug_in in found}


def _stand_in(kind: str, name: str, tables: list[dict[str, Any]], taken: Iterable[str]) -> PlugIn:
    """A plug-in that takes every key of `tables` as an option."""

    def never_called() -> None:
        raise AssertionError(name)

    keys = {key for table in tables for key in table if key.lower() not in taken}
    options = [
        Parameter(key, Parameter.KEYWORD_ONLY, default=None)
        for key in sorted(keys)
        if key.isidentifier() and not keyword.iskeyword(key)
    ]
    data = [] if kind == "generator" else [Parameter("_data", Parameter.POSITIONAL_ONLY)]
    never_called.__signature__ = Signature(data + options)  # type: ignore[attr-defined]
    return PlugIn(kind, name, never_called, identity="stand-in")
