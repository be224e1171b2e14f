"""The keys at the top of a study file."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcstudy import limits
from mcstudy.errors import InputError, located, unknown
from mcstudy.formulas.keys import Keys
from mcstudy.losses import Loss
from mcstudy.measures.catalogue import OF_THE_BOUND, check_measure
from mcstudy.measures.layout import (
    check_labels,
    check_measures,
    check_table,
    levels,
    own_formula,
    plug_in_measures,
    typed_measures,
)
from mcstudy.records import Design, Precision
from mcstudy.study.estimands import read_formulas
from mcstudy.study.grid import entries
from mcstudy.study.placing import TOP_KEYS, placed

KEYS = (*TOP_KEYS, "family", "model", "sample", "method", "table", "labels")


def read_settings(keys: Keys, folder: Path) -> Design:
    """A design that has no cells yet."""
    losses = keys.texts("loss", [])
    with located(".loss"):
        losses = list(dict.fromkeys(str(Loss.parse(loss)) for loss in losses))
    with located(".estimands"):
        formulas = read_formulas(keys.raw("estimands", []))
    _limit_estimands(keys, len(formulas))
    with located(".published"):
        published = _published(keys.raw("published"), folder) if "published" in keys else {}
    return Design(
        title=keys.text("title", ""),
        aims=keys.text("aims", ""),
        seed=keys.whole("seed", 1, low=0),
        replicates=keys.whole("replicates", 1000, high=limits.REPLICATES),
        level=keys.number("level", 0.95, 0, 1),
        cells=(),
        estimand_formulas=formulas,
        losses=tuple(losses),
        published=published,
        keep=keys.choice("keep", ("replicates", "summary"), "replicates"),
    )


def _limit_estimands(keys: Keys, estimands: int) -> None:
    pairs = math.prod(
        sum(entry.size for entry in entries(name, keys.raw(name, None) or {}))
        for name in ("model", "sample", "method")
    )
    # A grid that is too large in itself has a refusal of its own.
    if pairs <= limits.CELL_METHODS and pairs * estimands > limits.CELL_METHOD_ESTIMANDS:
        raise InputError(
            f"cells times methods times estimands is {pairs * estimands:,} and the limit is "
            f"{limits.CELL_METHOD_ESTIMANDS:,}: shorten the lists, or split the study"
        )


def _published(table: object, folder: Path) -> dict[str, Any]:
    keys = Keys({"file": table} if isinstance(table, str) else table, ("file", "replicates"))
    file = {"file": str((folder / keys.text("file")).absolute())}
    return file | ({"replicates": keys.whole("replicates")} if "replicates" in keys else {})


def _typed(keys: Keys) -> list[Any]:
    """The value of every key that names measures."""
    tables = [
        keys.raw("target_mcse", {}),
        *(entry.table for entry in entries("table", keys.raw("table", []))),
    ]
    return [keys.raw("measures", [])] + [
        v
        for table in tables
        if isinstance(table, dict)
        for k, v in table.items()
        if k.lower().startswith("measure")
    ]


def named_measures(keys: Keys) -> set[str]:
    """Every word that may name a plug-in measure."""
    return {
        word.strip()
        for value in _typed(keys)
        for item in (value if isinstance(value, list) else [value])
        for word in str(item).split(",")
    }


def _measure_formulas(keys: Keys, design: Design) -> dict[str, str]:
    formulas: dict[str, str] = {}
    plug_ins = plug_in_measures(design)
    for value in _typed(keys):
        try:
            found = [own_formula(name, design, plug_ins) for name in typed_measures(value)]
        except InputError:  # it is raised again where its place is known
            continue
        for label, text in filter(None, found):
            if formulas.setdefault(label, text) != text:
                raise InputError(f"'{label}' names two formulas: rename one")
    if len(formulas) > limits.ESTIMANDS:
        raise InputError(f"there are {len(formulas):,} formulas: the limit is {limits.ESTIMANDS:,}")
    return formulas


def _check_tallied(name: str, design: Design) -> None:
    own = [*plug_in_measures(design), *design.measure_formulas]
    check_measure(name, design.losses, own, tallied=True)


def with_reporting(design: Design, keys: Keys) -> Design:
    """Adds the keys that refer to cells and methods."""
    with located(".measures"):
        design = replace(design, measure_formulas=_measure_formulas(keys, design))
        design = replace(design, measures=check_measures(keys.raw("measures", []), design))
        for name in design.measures if design.keep == "summary" else ():
            if name != "all" and not name.startswith("risk"):
                _check_tallied(name, design)
    with located(".labels"):
        design = replace(design, labels=check_labels(keys.raw("labels", {}), design))
    reference = _one_of(keys, "reference", "method", design)
    tables = []
    for entry in entries("table", keys.raw("table", [])):
        with located(entry.place):
            own = [
                k
                for k in map(str.lower, entry.table)
                if k in ("title", "measures") or k not in TOP_KEYS
            ]
            tables.append(placed(entry.table, own))
            check_table(tables[-1], design)
    with located(".target_mcse"):
        precision = _precision(keys.raw("target_mcse"), design) if "target_mcse" in keys else None
    return replace(design, reference=reference, tables=tuple(tables), target_mcse=precision)


def _one_of(keys: Keys, key: str, dimension: str, design: Design) -> str:
    if not (name := keys.text(key, "")):
        return ""
    choices = levels(design, dimension)
    alike = [choice for choice in choices if choice.lower() == name.lower()]
    with located(f".{key}"):
        if name not in choices and len(alike) != 1:
            raise unknown(dimension, name, choices)
    return name if name in choices else str(alike[0])


def _precision(table: object, design: Design) -> Precision:
    keys = Keys(table, ("measure", "mcse", "max_replicates", "estimand", "method"))
    typed = keys.text("measure")
    with located(".measure"):
        (measure,) = check_measures([typed], design) or [typed]
        _check_tallied(measure, design)
        if measure in OF_THE_BOUND and measure not in (
            *plug_in_measures(design),
            *design.measure_formulas,
        ):
            raise InputError(f"{measure} is worked out after the run: aim at variance instead")
    most = keys.whole("max_replicates", high=limits.REPLICATES)
    if most < design.replicates:
        raise InputError(
            f".max_replicates is {most:,} but replicates is {design.replicates:,}: raise it"
        )
    return Precision(
        measure, keys.number("mcse", above=0), most,
        _one_of(keys, "estimand", "estimand", design), _one_of(keys, "method", "method", design),
    )  # fmt: skip
