"""Which tables to make: the study's own, the user's, or the default."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mcstudy import limits
from mcstudy.analysis.summaries import Summaries
from mcstudy.errors import InputError, located
from mcstudy.measures.layout import (
    Labels,
    Layout,
    cells_in,
    check_labels,
    check_layout,
    check_table,
)
from mcstudy.output.labels import Names
from mcstudy.output.pivot import pivot
from mcstudy.output.table import Table
from mcstudy.records import Design

Settings = Mapping[str, Any]
_MAIN_LINES = 400  # methods and estimands of cells, in the table that follows a run


def layouts(design: Design, entries: Sequence[Settings], options: Settings) -> list[Layout]:
    """A layout for each [[table]] entry, or just one, with `options` laid over it."""
    given = {key: value for key, value in options.items() if value is not None}
    try:
        chosen = check_table(given, design)
    except InputError as error:
        raise InputError(str(error).removeprefix(".")) from None
    found = []
    for number, entry in enumerate(entries or [{}], 1):
        with located(f"table[{number}]"):
            own = check_table(entry, design)
        changes = {key: getattr(chosen, key) for key in given}
        changes["where"] = own.where | {
            name: kept & own.where.get(name, kept) for name, kept in chosen.where.items()
        }
        changes["labels"] = Names(own.labels).over(chosen.labels).labels
        found.append(replace(own, **changes))
        try:
            check_layout(found[-1])
        except InputError as error:
            raise InputError(str(error).removeprefix(".")) from None
    return found


def tables(
    summaries: Summaries,
    entries: Sequence[Settings],
    options: Settings,
    mcse: str = "general",
    reference: str = "",
    most_lines: int | None = None,
) -> list[Table]:
    """With `most_lines`, a table keeps only as many cells as give about that many rows."""
    design = summaries.design
    wanted = layouts(design, entries, options)
    measures = [layout.all_measures or design.measures for layout in wanted]
    summaries.get([name for names in measures for name in names], mcse, reference)
    made, refusals = [], []
    for layout, names in zip(wanted, measures, strict=True):
        layout, note = _shortened(design, layout, most_lines)
        layout = replace(layout, labels=Names(summaries.labels).over(layout.labels).labels)
        summary, asked = summaries.get(names, mcse, reference)
        paired = any(summary.request.measures[name].paired for name in asked)
        warning = summaries.warning_for(layout.where, summary.request.reference * paired)
        try:
            table = pivot(summary, layout, asked, warning)
        except InputError as error:
            if len(wanted) == 1:
                raise
            refusals.append(error)
            table = Table([""], [], title=layout.title, notes=[f"No table: {error}."])
        made.append(replace(table, notes=[*table.notes, *note]))
    if len(refusals) == len(wanted):
        raise refusals[0]
    return made


def main_tables(summaries: Summaries) -> list[Table]:
    """The study's own tables, or the default with Monte Carlo errors, cut to a readable size."""
    entries = summaries.design.tables
    return tables(summaries, entries or [{"show_mcse": True}], {}, most_lines=_MAIN_LINES)


def _shortened(design: Design, layout: Layout, most_lines: int | None) -> tuple[Layout, list[str]]:
    if most_lines is None or layout.ranks:  # the sums are over all cells
        return layout, []
    cells = cells_in(design, layout.where)
    lines = 0
    for count, cell in enumerate(cells):
        if lines >= most_lines:
            kept = {one.number for one in cells[:count]}
            note = f"Only the first {count:,} of {len(cells):,} cells: `mcstudy table` shows all."
            return replace(layout, where={**layout.where, "cell": kept}), [note]
        lines += sum(len(method.targets) for method in cell.methods)
    return layout, []


def read_entries(path: str | os.PathLike[str], design: Design) -> tuple[list[Settings], Labels]:
    """The [[table]] entries and [labels] of a study file, or of a file that holds nothing else."""
    from mcstudy.data.text import read_text

    text = read_text(path, limit=limits.STUDY_BYTES)
    with located(os.fspath(path)):
        try:
            document = {key.lower(): value for key, value in tomllib.loads(text).items()}
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        entries = document.get("table", [])
        entries = [entries] if isinstance(entries, dict) else entries
        with located("labels"):
            labels = check_labels(document.get("labels", {}), design)
        if not (
            (entries or labels)
            and isinstance(entries, list)
            and all(type(e) is dict for e in entries)
        ):
            raise InputError("there is no [[table]] entry: add one")
        entries = [{key.lower(): value for key, value in entry.items()} for entry in entries]
        layouts(design, entries, {})
    return entries, labels
