"""Writing a reproduction: a folder for each paper, and an index page over them."""

import json
import sys
from importlib.resources import files
from pathlib import Path
from typing import Any

from mcstudy.analysis.comparison import VERDICTS
from mcstudy.output import formats, html, style
from mcstudy.output.files import write_file
from mcstudy.output.table import Table
from mcstudy.papers import readmes, verdicts
from mcstudy.papers.catalogue import PAPERS
from mcstudy.papers.printed_tables import LEGEND, printed_tables
from mcstudy.papers.reproduction import Reproduction

_DPI = 130
_SCREEN_DPI = 96
_TITLE = "Five papers, reproduced"
_OUTCOME = "outcome.json"
_COUNTS = (*VERDICTS, "checked_by_theory", "problems")


def outcome(found: Reproduction) -> dict[str, Any]:
    """What the index needs, kept so that it can also list the papers of earlier runs."""
    return verdicts.counts(found.comparisons) | {
        "checked_by_theory": found.checked_by_theory,
        "problems": len(found.problems),
        "replicates": found.replicates,
        "plot": found.plots[0].name,
        "caption": found.plots[0].caption,
    }


def counts_table(outcomes: dict[str, dict[str, Any]], title: str = "") -> Table:
    rows = [[name, *(str(one[count]) for count in _COUNTS)] for name, one in outcomes.items()]
    if len(rows) > 1:
        rows.append(["all", *(str(sum(one[c] for one in outcomes.values())) for c in _COUNTS)])
    return Table(
        ["paper", *(("printed figures", v) for v in VERDICTS), "checked by theory", "problems"],
        rows,
        title=title,
        notes=[
            "Checked by theory: our simulated figures that have an exact value. A problem is an "
            "unexplained difference, or a figure of ours that misses its right or exact value."
        ],
    )


def _findings(outcomes: dict[str, dict[str, Any]]) -> Table:
    rows = [
        [name, *(str(one[verdict]) for verdict in VERDICTS), PAPERS[name].headline]
        for name, one in outcomes.items()
    ]
    return Table(["paper", "agree", "differ", "undetermined", "in short"], rows)


def _render(template: str, **values: Any) -> str:
    text = (files("mcstudy.papers") / "templates" / template).read_text(encoding="utf-8")
    shared = {"rules": readmes.RULES, "warnings": readmes.warnings}
    shared["in_words"] = verdicts.counts_as_sentence
    return str(html.environment().from_string(text).render(**values, **shared))


def _write_readme(folder: Path, text: str) -> None:
    """A README that someone wrote, as with `--out .`, is left as it is."""
    path = folder / "README.md"
    if path.is_file() and not path.read_bytes().startswith(readmes.GENERATED.encode()):
        print(f"{path} is not one that reproduce wrote, so it is left as it is", file=sys.stderr)
    else:
        write_file(path, text)


def write_paper(found: Reproduction, out: Path) -> None:
    folder, paper = out / found.name, PAPERS[found.name]
    formats.save([*found.tables, *found.appendix], folder / "tables.md")
    formats.save([verdicts.listing(found.comparisons)], folder / "comparison.csv")
    for plot in found.plots:
        write_file(folder / f"{plot.name}.png", style.compact_png(plot.figure, _DPI))
    page = _render(
        "paper.html",
        title=paper.title,
        paper=paper,
        found=found,
        outcome=outcome(found),
        legend=LEGEND,
        printed=printed_tables(found.comparisons, paper),
        comparison=verdicts.for_reading(found.comparisons, ""),
        screen_dpi=_SCREEN_DPI,
    )
    write_file(folder / "index.html", page)
    _write_readme(folder, readmes.paper_readme(found, outcome(found)))
    write_file(folder / _OUTCOME, json.dumps(outcome(found), indent=1) + "\n")


def _stored_outcome(folder: Path) -> dict[str, Any] | None:
    try:
        stored = json.loads((folder / _OUTCOME).read_text(encoding="utf-8"))
        texts = {key: stored[key] for key in ("replicates", "plot", "caption")}
        return texts | {count: int(stored[count]) for count in _COUNTS}
    except (OSError, ValueError, TypeError, KeyError):
        return None


def write_index(out: Path) -> Path:
    outcomes = {name: one for name in PAPERS if (one := _stored_outcome(out / name))}
    page = _render(
        "index.html",
        title=_TITLE,
        overall=readmes.overall(outcomes),
        papers=PAPERS,
        outcomes=outcomes,
        findings=_findings(outcomes),
    )
    _write_readme(out, readmes.index_readme(_TITLE, outcomes))
    return write_file(out / "index.html", page)
