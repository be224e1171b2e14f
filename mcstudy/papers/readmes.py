"""The README of each paper and the one over them, as Markdown for a git host."""

from collections.abc import Mapping
from typing import Any

from mcstudy.analysis.comparison import VERDICTS
from mcstudy.output.plain import escape_markdown
from mcstudy.papers import verdicts
from mcstudy.papers.catalogue import PAPERS
from mcstudy.papers.printed_tables import LEGEND, printed_tables
from mcstudy.papers.reproduction import Reproduction

GENERATED = "<!-- Written by mcstudy reproduce, which replaces it at each run. -->"
RULES = (
    "A printed figure agrees with ours if the gap is at most one in its last digit, since papers "
    "truncate as well as round, plus four Monte Carlo errors of the difference. A figure from an "
    "optimiser or from rounded inputs has a little more room, which is listed with it in the "
    "paper's folder in studies/. A figure is undetermined if the paper does not say enough, or if "
    "the quantity does not exist. The originals are in Persian: the titles and the summaries are "
    "ours, and the transcriptions, the reference values and the notes on differences are "
    "model-labelled."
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
        *(table.render("markdown") for table in printed_tables(found.comparisons, paper)),
        "## Plots",
        *(_image(f"{plot.name}.png", plot.caption) for plot in found.plots),
        "## Our tables",
        *(table.render("markdown") for table in found.tables),
        "[tables.md](tables.md) has these and longer ones." if found.appendix else "",
        "## How this was made",
        f"By `{found.command}`. {RULES} [All the papers](../README.md).",
    )


def index_readme(title: str, outcomes: Mapping[str, Mapping[str, Any]]) -> str:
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
        _findings(outcomes),
        *sections,
        "## How this was made",
        f"By `mcstudy reproduce`. {RULES}",
    )


def _findings(outcomes: Mapping[str, Mapping[str, Any]]) -> str:
    """Written out, because the text of a Table can hold no link."""
    lines = ["| paper | in short | agree | differ | undetermined |", "|---|---|--:|--:|--:|"]
    for name, outcome in outcomes.items():
        paper, counts = PAPERS[name], " | ".join(str(outcome[verdict]) for verdict in VERDICTS)
        link = f"[{paper.title}]({name}/README.md)"
        lines.append(f"| {link} | {escape_markdown(paper.headline)} | {counts} |")
    return "\n".join(lines)


def overall(outcomes: Mapping[str, Mapping[str, Any]]) -> str:
    counted = (*VERDICTS, "checked_by_theory", "problems")
    totals = {name: sum(one[name] for one in outcomes.values()) for name in counted}
    sentences = [
        "We recomputed the tables of papers on lifetime estimation with mcstudy.",
        verdicts.counts_as_sentence(totals),
    ]
    if not totals["problems"]:
        sentences.append(
            "Each difference has a note, and in each our figure matches a reference value that was "
            "computed independently."
        )
        if checked := totals["checked_by_theory"]:
            sentences.append(
                f"All {checked:,} of our simulated figures that have an exact value are within "
                "Monte Carlo error of it."
            )
    return " ".join(sentences)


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
