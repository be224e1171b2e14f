"""mcstudy.json: the format version, the study and its design, and the library versions."""

import hashlib
import json
import math
import platform
from dataclasses import dataclass, field, fields
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mcstudy import __version__
from mcstudy.engine.store.celltable import cell_table, same_table
from mcstudy.engine.store.folder import CELLS, MANIFEST, has_parts, refuse_foreign, replace_file
from mcstudy.errors import InputError
from mcstudy.records import CellDesign, Design, MethodDesign, Precision, Target

# Format 2 has a checksum, revisions, and statuses that a reader of format 1 does not know. A folder
# of format 1 is read as it is; the next run replaces its manifest, and rewrites no part.
FORMAT = 2
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "pyarrow")
_version = cache(version)  # reading these took half the time of a short run
_REBUILD = (
    "run the study again on this folder, which rebuilds it and reuses the replicates "
    "(the folder has a copy of the study, named study-as-run)"
)


class _Unreadable(InputError):
    """A results folder whose manifest is lost."""


@dataclass
class Manifest:
    design: Design
    study_text: str
    snapshot: dict[str, Any]
    versions: dict[str, str]  # of the last run that computed anything
    earlier_versions: list[dict[str, str]] = field(default_factory=list)
    # Under target_mcse: the replicates each cell has grown to, by key, and whether that is all.
    grown: dict[str, int] = field(default_factory=dict)
    settled: bool = True
    shards: int = 0  # N of the last --shard I/N
    # The names of all the corrections known to the release that made the design.
    corrections: list[str] = field(default_factory=list)

    def wanted(self, cell: CellDesign) -> int:
        return self.grown.get(cell.key, self.design.replicates)

    def note_versions(self, versions: dict[str, str]) -> None:
        known = [*self.earlier_versions, self.versions]
        self.earlier_versions = [other for other in known if other != versions]
        self.versions = versions


def current_versions() -> dict[str, str]:
    return {
        "mcstudy": __version__,
        "python": platform.python_version(),
        **{name: _version(name) for name in _LIBRARIES},
        "platform": f"{platform.system()} {platform.machine()}",
    }


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write the manifest and, for those who read the folder without mcstudy, its plain copies."""
    content = {"format": FORMAT, "versions": manifest.versions}
    content |= {**vars(manifest), "design": _design_to_json(manifest.design)}
    content["snapshot"] = _spell_out(manifest.snapshot)
    content["checksum"] = _checksum(content)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    replace_file(folder / MANIFEST, ("{\n" + ",\n".join(lines) + "\n}\n").encode())
    is_json = manifest.study_text.lstrip().startswith("{")
    copy = manifest.study_text.encode("utf-8", "backslashreplace")
    replace_file(folder / ("study-as-run.json" if is_json else "study-as-run.toml"), copy)
    (folder / ("study-as-run.toml" if is_json else "study-as-run.json")).unlink(missing_ok=True)
    replace_file(folder / CELLS, _cell_table(manifest))


def _cell_table(manifest: Manifest) -> bytes:
    cells = manifest.design.cells
    return cell_table(cells, [manifest.wanted(cell) for cell in cells])


def cell_table_differs(folder: Path, manifest: Manifest) -> bool:
    """It guards those who read cells.parquet, and a manifest of format 1, which has no checksum."""
    path = folder / CELLS
    return path.is_file() and not same_table(path.read_bytes(), _cell_table(manifest))


def _checksum(content: dict[str, Any]) -> str:
    """Of the content and not the bytes, so that a change of line endings does no harm."""
    rest = {key: value for key, value in content.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(rest).encode()).hexdigest()


def _is_intact(content: dict[str, Any]) -> bool:
    if content["format"] > FORMAT:  # a later release's, unless that very number is the damage
        return content.get("checksum") != _checksum(content | {"format": FORMAT})
    if content["format"] == 1 and "checksum" not in content:
        return True
    return bool(content["checksum"] == _checksum(content))


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        if has_parts(folder):
            raise _Unreadable(f"{path} is missing: {_REBUILD}")
        problem = f"has no {MANIFEST}" if folder.is_dir() else "is not a folder"
        raise InputError(
            f"{folder} {problem if folder.exists() else 'does not exist'}: "
            "give the results folder that `mcstudy run` wrote"
        )
    try:
        data = path.read_bytes()
        if not _is_intact(json.loads(data)):
            raise ValueError("the checksum differs")
        content = json.loads(data, object_hook=_read_back)
        if content["format"] <= FORMAT:
            content["design"] = _design_from_json(content["design"])
            return _build(Manifest, content)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        if has_parts(folder):
            raise _Unreadable(f"{path} is damaged: {_REBUILD}") from None
        raise InputError(f"{path} is damaged or is not mcstudy's: give another folder") from None
    raise InputError(
        f"{folder} holds results in format {content['format']}, and mcstudy {__version__} "
        f"reads up to format {FORMAT}: upgrade mcstudy. Nothing was changed"
    )


def earlier_manifest(folder: Path) -> Manifest | None:
    """The manifest that a run is about to replace. Raises if the folder must be left alone."""
    refuse_foreign(folder)
    if not (folder / MANIFEST).exists():
        return None
    try:
        return read_manifest(folder)
    except _Unreadable:
        return None


def _spell_out(value: Any) -> Any:
    """JSON has no NaN or infinity, so they are written as {"$float": "nan"}."""
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": str(value)}
    if isinstance(value, dict):
        return {key: _spell_out(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spell_out(item) for item in value]
    return value


def _read_back(value: dict[str, Any]) -> Any:
    return float(value["$float"]) if "$float" in value else value


def _build(record: type, content: dict[str, Any]) -> Any:
    """Ignores fields that a later release has added within this format."""
    return record(**{f.name: content[f.name] for f in fields(record) if f.name in content})


def _design_to_json(design: Design) -> dict[str, Any]:
    # Cells mostly share their methods, so each is written once and referred to by position.
    positions: dict[str, int] = {}
    methods: list[Any] = []

    def position(method: MethodDesign) -> int:
        at = positions.setdefault(repr(method), len(positions))
        if at == len(methods):
            methods.append(_spell_out({**vars(method), "targets": [*map(vars, method.targets)]}))
        return at

    cells = [
        {
            **vars(cell),
            "factors": _spell_out(cell.factors),
            "methods": [*map(position, cell.methods)],
        }
        for cell in design.cells
    ]
    precision = design.target_mcse and vars(design.target_mcse)
    settings = _spell_out({**vars(design), "cells": [], "target_mcse": precision})
    return {**settings, "methods": methods, "cells": cells}


def _design_from_json(content: dict[str, Any]) -> Design:
    methods = [
        _build(
            MethodDesign,
            m
            | {"targets": tuple(_build(Target, t) for t in m["targets"])}
            | {"corrections": tuple(m.get("corrections", ()))},
        )
        for m in content["methods"]
    ]
    cells = tuple(
        _build(CellDesign, {**cell, "methods": tuple(methods[at] for at in cell["methods"])})
        for cell in content["cells"]
    )
    settings = {key: tuple(v) if isinstance(v, list) else v for key, v in content.items()}
    precision = content["target_mcse"] and _build(Precision, content["target_mcse"])
    return _build(Design, {**settings, "cells": cells, "target_mcse": precision})
