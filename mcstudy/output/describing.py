"""A study in words: its factors, estimands and methods, and a methods paragraph for a paper."""

import re
from collections import Counter
from collections.abc import Sequence

from mcstudy import __version__
from mcstudy.analysis.summaries import Summaries
from mcstudy.analysis.summary import Summary
from mcstudy.measures.layout import factor_names, levels
from mcstudy.output import labels
from mcstudy.output.digits import level_text
from mcstudy.output.text import Name, join, sentence
from mcstudy.records import FIRST_FAILURE, STATUS_NAMES, Design

_MOST_TRUTHS = 6  # beyond these, only their range is given
_MOST_SETTINGS = 12
_PROPER = {"wald": "Wald", "hpd": "HPD", "bca": "BCa", "profile": "profile-likelihood"}


def factors(design: Design) -> dict[str, str]:
    names = labels.Names(design.labels)
    return {
        name: labels.listed([names.value(name, value) for value in levels(design, name)])
        for name in factor_names(design)
    }


def estimands(design: Design) -> dict[str, str]:
    truths: dict[str, set[float]] = {}
    for target in (t for cell in design.cells for m in cell.methods for t in m.targets):
        if not target.measure:
            known = truths.setdefault(target.name, set())
            known.update([target.truth] if target.truth == target.truth else [])
    described = {}
    for name, values in truths.items():
        texts = [level_text(float(f"{value:.5g}")) for value in sorted(values)]
        truth = f"from {texts[0]} to {texts[-1]}" if len(texts) > _MOST_TRUTHS else ", ".join(texts)
        formula = design.estimand_formulas.get(name, name)
        described[name] = (f"{formula}; " if formula != name else "") + (
            f"true value{'s' * (len(texts) > 1)} {truth}" if texts else "no single true value"
        )
    return described


def methods(design: Design) -> dict[str, str]:
    """A description may change from cell to cell, as a prior centred on the truth does."""
    found: dict[str, dict[str, int]] = {}
    for cell in design.cells:
        for method in cell.methods:
            found.setdefault(method.label, {}).setdefault(method.description, cell.number)
    return {
        label: next(iter(texts))
        + (f" (in cell {min(texts.values())}; its settings vary)" if len(texts) > 1 else "")
        for label, texts in found.items()
    }


def methods_paragraph(summaries: Summaries, summary: Summary, measures: Sequence[str]) -> str:
    """Aims, data, estimands, methods and measures, then replicates, failures and the version."""
    design, names = summaries.design, labels.Names(summaries.labels)
    is_run = hasattr(summaries.source, "folder")  # and not estimates made elsewhere
    aims = " ".join(design.aims.split())
    if aims[:3].lower() == "to ":
        aims = f"The aim of the simulation study was t{aims[1:]}"
    targets = [
        # The formulas know a parameter by its name, so a label comes with that.
        _aside(shown, Name(text if shown == name or ";" in text else f"{name}; {text}"))
        for name, text in estimands(design).items()
        if (shown := names.value("estimand", name))
    ]
    compared = [_aside(names.value("method", n), _in_words(t)) for n, t in methods(design).items()]
    known = summary.request.measures
    judged = [_aside(names.measure(n, known[n].heading), known[n].description) for n in measures]
    version = getattr(summaries.source, "versions", {}).get("mcstudy", __version__)
    manifest = getattr(summaries.source, "manifest", None)
    earlier = {v.get("mcstudy") for v in getattr(manifest, "earlier_versions", ())}
    version = _series(sorted(earlier - {None} | {version}))
    data = _series(
        [_aside(*text.partition(": ")[::2]) for text in design.data_descriptions] or [""]
    )
    sentences = [
        aims or "We measured the performance of the methods by simulation",
        data and f"The data-generating mechanism was made up of {data}",
        *_design(design, names),
        _these("The estimand", targets),
        _these("The method", compared),
        _these("The performance measure", judged) if judged else "",
        *_replicates(summary, measures, is_run),
        *_failures(summary, names),
        f"The study was run with mcstudy {version} and the seed {design.seed}"
        if is_run
        else f"The estimates were summarised with mcstudy {version}",
        summaries.warning,
    ]
    return join(" ", [sentence(text) for text in sentences if text])


def _aside(name: str, meaning: str) -> str:
    if re.match(r"(A|An|The|Maximum|Least|Weighted|Posterior) ", meaning):
        meaning = meaning[0].lower() + meaning[1:]
    meaning = meaning.removesuffix(".")
    return join("", [name, " (", meaning, ")"]) if meaning else name


def _in_words(description: str) -> str:
    """The commonest settings of a method, as a paper would put them."""
    for typed, said in (
        (r"\binterval = none", lambda m: "no intervals"),
        (r"\binterval = ([\w-]+)", lambda m: f"{_PROPER.get(m[1], m[1])} intervals"),
        (r"\bloss = ([^;]+)", lambda m: f"{m[1]} loss"),
        (r"\bprior = ([^;]+)", lambda m: "the prior " + m[1].replace(":", " ~ ")),
    ):
        description = re.sub(typed, said, description)
    return description


def _series(texts: Sequence[str]) -> str:
    return join(" and ", [join(", ", texts[:-1]), texts[-1]] if len(texts) > 1 else texts)


def _these(noun: str, texts: Sequence[str]) -> str:
    return join("", [noun, "s were " if len(texts) > 1 else " was ", _series(texts)])


def _design(design: Design, names: labels.Names) -> list[str]:
    varying, fixed = labels.split_factors(design.cells)
    fixed = {n: v for n, v in fixed.items() if n not in ("family", "censoring")}  # told already
    settings = [join(" = ", [names.factor(n), names.value(n, v)]) for n, v in fixed.items()]
    found = [join("", ["Throughout, ", _series(settings)])] if settings else []
    if not varying:
        return found

    def count(*chosen: str) -> int:
        return len({tuple(cell.factors.get(name) for name in chosen) for cell in design.cells})

    # Factors that go together, as n and failures do, are given as tuples.
    groups: list[list[str]] = []
    for name in varying:
        tied = [g for g in groups if count(*g, name) == count(*g) == count(name)]
        if tied:
            tied[0].append(name)
        else:
            groups.append([name])
    described = []
    for group in groups:
        values = dict.fromkeys(tuple(c.factors.get(name) for name in group) for c in design.cells)
        texts = [_tuple(list(map(names.value, group, v))) for v in values if set(v) != {None}]
        listed = labels.listed(texts, _MOST_SETTINGS)
        described.append(join(" = ", [_tuple(list(map(names.factor, group))), listed]))
    opening = f"The {len(design.cells):,} cells of the design were combinations of "
    return [*found, join("", [opening, join("; ", described)])]


def _tuple(texts: list[str]) -> str:
    return join("", ["(", join(", ", texts), ")"]) if len(texts) > 1 else texts[0]


def _replicates(summary: Summary, measures: Sequence[str], is_run: bool) -> list[str]:
    design = summary.design
    count = labels.count_range(summary.columns["replicates"].tolist())
    found = [
        f"Each cell had {count} replicate{'s' * (count != '1')}"
        + ", and every method was given the same samples" * (is_run and len(methods(design)) > 1)
    ]
    if target := design.target_mcse:
        found.append(
            f"Replicates were added until the Monte Carlo standard error of {target.measure} was "
            f"at most {target.mcse:g}, or there were {target.max_replicates:,}"
        )
    about_intervals = [n for n in measures if "lower" in summary.request.measures[n].needs]
    if nominal := sorted({row.level for row in summary.rows(about_intervals)}):
        found.append(f"The nominal level was {' or '.join(f'{100 * x:g}%' for x in nominal)}")
    return found


def _failures(summary: Summary, names: labels.Names) -> list[str]:
    columns = summary.columns
    pairs = zip(columns["cell"].tolist(), columns["method"].tolist(), strict=True)
    fits = sum(dict(zip(pairs, columns["replicates"].tolist(), strict=True)).values())
    failed: Counter[str] = Counter()
    kept: Counter[str] = Counter()
    worst, worst_method = 0.0, ""
    for trouble in summary.troubles:
        for status, count in trouble.statuses.items():
            (failed if status in STATUS_NAMES[FIRST_FAILURE:] else kept)[status] += count
        share = sum(trouble.statuses.get(s, 0) for s in failed) / trouble.replicates
        worst, worst_method = max((worst, worst_method), (share, trouble.method))

    def counted(statuses: Counter[str]) -> str:
        return ", ".join(f"{n:,} {s.replace('_', ' ')}" for s, n in statuses.most_common())

    found = [f"None of the {fits:,} fits failed"]
    if failed:
        found = [
            f"Of the {fits:,} fits, {failed.total():,} failed ({counted(failed)}); these were "
            "left out of the measures and not redrawn",
            join(
                "",
                [
                    f"The largest share of failures in a cell was {100 * worst:.3g}%, for ",
                    names.value("method", worst_method),
                ],
            ),
        ]
    return found + [f"Fits that were kept with a caution: {counted(kept)}"] * bool(kept)
