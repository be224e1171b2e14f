"""The README of each paper and the one over them, as Markdown for a git host."""

from collections.abc import Mapping
from typing import Any

from mcstudy.analysis.comparison import VERDICTS
from mcstudy.output.plain import escape_markdown
from mcstudy.output.table import Table
from mcstudy.papers import verdicts
from mcstudy.papers.catalogue import PAPERS
from mcstudy.papers.printed_tables import LEGEND, printed_tables
from mcstudy.papers.reproduction import Reproduction

GENERATED = "<!-- Written by mcstudy reproduce, which replaces it at each run. -->"
RULES = (
    "A printed figure agrees if it is within the rounding and four Monte Carlo errors of ours. It "
    "is undetermined if the paper does not say enough, or if the quantity does not exist. The "
    "originals are in Persian: the titles and the summaries are ours, and the transcriptions, the "
    "reference values and the notes on differences are model-labelled."
)


def warnings(outcome: Mapping[str, Any]) -> list[str]:
    """What makes the words about a paper less than true of this run."""
    found = []
    if outcome["problems"]:
        found.append(f"The check failed. Problems: {outcome['problems']}.")
    if outcome["replicates"]:
        found.append(
            f"Replicates: {outcome['replicates']}, in place of the design's own number. The "
            "findings in words are those of the design's own number."
        )
    return found


def paper_readme(found: Reproduction, outcome: Mapping[str, Any]) -> str:
    paper = PAPERS[found.name]
    return _joined(
        f"# {paper.title}",
        f"{paper.source}.",
        *_summary(found.name, outcome),
        *(f"- {escape_markdown(problem)}" for problem in found.problems),
        f"**Why figures differ.** {escape_markdown(paper.why)}",
        "## The printed tables, beside ours",
        f"{LEGEND} [comparison.csv](comparison.csv) has more digits, our Monte Carlo errors and "
        "the independent reference values.",
        *(table.render("markdown") for table in printed_tables(found.comparisons, paper.across)),
        "## Plots",
        *(_image(f"{plot.name}.png", plot.caption) for plot in found.plots),
        "## Our tables",
        *(table.render("markdown") for table in found.tables),
        "[tables.md](tables.md) has these and longer ones." if found.appendix else "",
        "## How this was made",
        f"By `{found.command}`. {RULES} [All the papers](../README.md).",
    )


def index_readme(title: str, outcomes: Mapping[str, Mapping[str, Any]], counts: Table) -> str:
    sections = []
    for name, paper in PAPERS.items():
        if outcome := outcomes.get(name):
            sections += [
                f"## [{paper.title}]({name}/README.md)",
                f"{paper.source}.",
                *_summary(name, outcome),
                f"**Why figures differ.** {escape_markdown(paper.why)} "
                f"[See each printed table beside ours]({name}/README.md).",
            ]
        else:
            sections += [
                f"## {paper.title}",
                f"Not reproduced here yet: run `mcstudy reproduce {name}`.",
            ]
    return _joined(
        f"# {title}",
        overall(outcomes),
        counts.render("markdown"),
        *sections,
        "## How this was made",
        f"By `mcstudy reproduce`. {RULES}",
    )


def overall(outcomes: Mapping[str, Mapping[str, Any]]) -> str:
    totals = {v: sum(one[v] for one in outcomes.values()) for v in (*VERDICTS, "problems")}
    right = (
        "Wherever one differs a note is given, and ours is the value that was computed "
        "independently."
    )
    return f"{verdicts.counts_as_sentence(totals)} {'' if totals['problems'] else right}".strip()


def _summary(name: str, outcome: Mapping[str, Any]) -> list[str]:
    paper = PAPERS[name]
    return [
        *(f"> **{escape_markdown(warning)}**" for warning in warnings(outcome)),
        f"**What it claims.** {escape_markdown(paper.claim)}",
        f"**What we find.** {escape_markdown(paper.finding)}",
        f"**Verdicts.** {verdicts.counts_as_sentence(outcome)}",
    ]


def _image(file: str, caption: str) -> str:
    return f"![{escape_markdown(caption)}]({file})\n\n*{escape_markdown(caption)}.*"


def _joined(*blocks: str) -> str:
    return "\n\n".join(block.strip() for block in (GENERATED, *blocks) if block) + "\n"
