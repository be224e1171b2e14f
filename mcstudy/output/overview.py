"""The report's tables beside the main ones: the spread over many cells, and the failures."""

import math
import os
import shlex
import subprocess
from collections import defaultdict
from collections.abc import Sequence

from mcstudy.analysis.findings import Trouble
from mcstudy.analysis.summary import Row, Summary
from mcstudy.output import labels
from mcstudy.output.content import Entry, Name
from mcstudy.output.digits import decimals_for, rounded
from mcstudy.output.table import Table

_MOST_ROWS = 200


def quoted(path: str | os.PathLike[str]) -> str:
    """A path as it is typed in this system's shell."""
    text = os.fspath(path)
    text = os.path.join(os.curdir, text) if text.startswith("-") else text
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


def spread_table(summary: Summary, rows: Sequence[Row]) -> Table:
    """For each measure, estimand and method: its lowest, middle and highest cell."""
    groups: dict[tuple[str, str, str], list[Row]] = defaultdict(list)
    for row in rows:
        if not math.isnan(row.value):
            groups[row.measure, row.estimand, row.method].append(row)
    names = labels.Names(summary.design.labels)
    measures = list(summary.request.measures)
    estimands = list(dict.fromkeys(row.estimand for row in rows))
    body: list[list[str | Entry]] = []
    for key in sorted(groups, key=lambda key: (measures.index(key[0]), estimands.index(key[1]))):
        ranked = sorted(groups[key], key=lambda row: row.value)
        heading = names.measure(key[0], summary.request.measures[key[0]].heading)
        body.append([heading, names.value("estimand", key[1]), names.value("method", key[2])])
        for row in (ranked[0], ranked[(len(ranked) - 1) // 2], ranked[-1]):
            (places,) = decimals_for([(row.value, row.mcse)])
            error = rounded(row.mcse, places) if math.isfinite(row.value) else ""
            body[-1] += [Entry(rounded(row.value, places), error), str(row.cell)]
    spans = [
        (which, part) for which in ("Lowest", "Middle", "Highest") for part in ("value", "cell")
    ]
    return Table(
        ["measure", "estimand", "method", *spans],
        body,
        stubs=3,
        title="Across the cells",
        notes=["Monte Carlo standard errors in brackets."],
    )


def cell_table(summary: Summary, most: int) -> Table:
    cells = summary.design.cells
    varying, fixed = labels.split_factors(cells)
    names = labels.Names(summary.design.labels)
    rows = [
        [str(cell.number), *(names.value(name, cell.factors.get(name)) for name in varying)]
        for cell in cells[:most]
    ]
    return Table(
        ["cell", *map(names.factor, varying)],
        rows,
        subtitle=[names.setting(name, value) for name, value in fixed.items()],
        notes=_cut(len(rows), len(cells), "first"),
    )


def _cut(shown: int, total: int, which: str) -> list[str]:
    return [f"Only the {which} {shown:,} of {total:,} are listed."] if shown < total else []


def _place(summary: Summary, number: int, varying: Sequence[str]) -> str:
    return ", ".join(labels.describe_cell(summary.cells[number], varying))


def _replay(folder: str, cell: int, replicate: int) -> str:
    """The command, or for estimates made elsewhere only the replicate's position."""
    return (
        f"mcstudy replay {folder} --cell {cell} --replicate {replicate}"
        if folder
        else str(replicate)
    )


def failure_table(summary: Summary, folder: str) -> Table | None:
    found: list[tuple[Trouble, str]] = [(t, s) for t in summary.troubles for s in t.statuses]
    if not found:
        return None
    found.sort(key=lambda pair: -pair[0].statuses[pair[1]] / pair[0].replicates)
    varying, _ = labels.split_factors(summary.design.cells)
    rows = [
        [
            str(trouble.cell.number),
            _place(summary, trouble.cell.number, varying),
            trouble.method,
            status,
            str(trouble.statuses[status]),
            str(trouble.replicates),
            _replay(folder, trouble.cell.number, trouble.first[status]),
        ]
        for trouble, status in found[:_MOST_ROWS]
    ]
    last = "to see the first" if folder else "first replicate"
    return Table(
        ["cell", "factors", "method", "status", "fits", "of", last],
        rows,
        title="Fits whose status is not ok, commonest first",
        notes=_cut(len(rows), len(found), "commonest"),
    )


def outlier_table(summary: Summary, folder: str) -> Table | None:
    outliers = sorted(summary.outliers, key=lambda outlier: -outlier.share)
    if not outliers:
        return None
    varying, _ = labels.split_factors(summary.design.cells)
    rows = [
        [
            str(one.cell),
            _place(summary, one.cell, varying),
            one.method,
            Name(one.estimand),
            f"{one.share:.2f}",
            _replay(folder, one.cell, one.replicate),
        ]
        for one in outliers[:_MOST_ROWS]
    ]
    return Table(
        ["cell", "factors", "method", "estimand", "share", "to see it" if folder else "replicate"],
        rows,
        title="MSEs that a few replicates dominate, and the share of the largest",
        notes=_cut(len(rows), len(outliers), "largest"),
    )
