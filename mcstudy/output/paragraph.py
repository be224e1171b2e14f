"""The methods paragraph of a paper, written from the study."""

import re
from collections import Counter
from collections.abc import Sequence

from mcstudy import __version__
from mcstudy.analysis.summaries import Summaries
from mcstudy.analysis.summary import Summary
from mcstudy.output import describing, labels
from mcstudy.output.formulas import formula, with_equations
from mcstudy.output.text import Name, join, sentence
from mcstudy.records import FIRST_FAILURE, STATUS_NAMES, Design

_MOST_SETTINGS = 12
_INTERVALS = {"wald": "Wald", "hpd": "HPD", "bca": "BCa", "profile": "profile-likelihood"}
_LOSSES = {"squared": "squared-error", "absolute": "absolute-error", "linex": "LINEX"}
_SAMPLERS = {"quadrature": "an integrated posterior", "metropolis": "Metropolis sampling"}
_PEOPLE = re.compile(
    r"\b(birnbaum|burr|chen|frechet|gaussian|gompertz|gumbel|kumaraswamy|lindley|lomax|maxwell"
    r"|pareto|poisson|rayleigh|saunders|weibull)"
)
# A model is described as "family: its formula", and then perhaps its groups and its formulas.
_FAMILY = re.compile(r"([\w.-]+): (.*\b[FSHfhQ]\([xp]\) .*)")
_MODEL_PART = re.compile(r"; (?=[\w.-]+: |groups |independent competing causes |\w+ = )")
_NO_CENSORING = ("complete samples", "records", "ranked sets")


def methods_paragraph(summaries: Summaries, summary: Summary, measures: Sequence[str]) -> str:
    """Aims, data, estimands, methods and measures, then replicates, failures and the version."""
    design, names = summaries.design, labels.Names(summaries.labels)
    is_run = hasattr(summaries.source, "folder")  # and not estimates made elsewhere
    aims = " ".join(design.aims.split())
    if aims[:3].lower() == "to ":
        aims = f"The aim of the simulation study was t{aims[1:]}"
    known = summary.request.measures
    judged = [_aside(names.measure(n, known[n].heading), known[n].description) for n in measures]
    version = getattr(summaries.source, "versions", {}).get("mcstudy", __version__)
    manifest = getattr(summaries.source, "manifest", None)
    earlier = {v.get("mcstudy") for v in getattr(manifest, "earlier_versions", ())}
    version = _series(sorted(earlier - {None} | {version}))
    sentences = [
        aims or "We measured the performance of the methods by simulation",
        *_data(design, names),
        *_design(design, names),
        _estimands(design, names),
        _methods(design, names),
        _these("The performance measure", judged) if judged else "",
        *_replicates(summary, measures, is_run),
        *_failures(summary, names),
        f"The study was run with mcstudy {version} and the seed {design.seed}"
        if is_run
        else f"The estimates were summarised with mcstudy {version}",
        summaries.warning,
    ]
    return join(" ", [sentence(text) for text in sentences if text])


def _data(design: Design, names: labels.Names) -> list[str]:
    """The data-generating mechanism: the families, the rest of the model, and the schemes."""
    families = {str(cell.factors["family"]) for cell in design.cells if "family" in cell.factors}
    laws: dict[str, str] = {}
    structure: dict[str, str] = {}
    others = []
    for text in design.data_descriptions:
        if not (_FAMILY.fullmatch(text) or text.partition(": ")[0] in families):
            others.append(text)
            continue
        for part in _MODEL_PART.split(text):
            if found := re.fullmatch(r"([\w.-]+): (.*)", part):
                laws[part] = _law(found[1], found[2], names)
            elif found := re.fullmatch(r"(groups|independent competing causes) (.*)", part):
                structure[part] = f"The {found[1]} were {_series(found[2].split(', '))}"
            else:
                structure[part] = join("", ["The model had ", formula(part, names)])
    drawn = [join("", ["Lifetimes were drawn from ", join("; and from ", laws.values())])]
    if any("generator" in cell.factors for cell in design.cells):
        rest = f"The data were generated as follows: {'; '.join(others)}"
    elif not laws:
        rest = f"The data came from {_series(others)}" if others else ""
    elif others == ["complete samples"]:
        rest = "The samples were complete"
    else:
        rest = _these("The sampling scheme", list(map(_scheme, others))) if others else ""
    return [*drawn * bool(laws), *structure.values(), rest]


def _law(name: str, description: str, names: labels.Names) -> str:
    if (shown := names.value("family", name)) == name:
        shown = _PEOPLE.sub(lambda found: found[0].title(), re.sub("[_-]", " ", name))
    link = ", with " if re.match(r"\w\([xp]\) ", description) else ": "
    return join("", ["the ", shown, " distribution", link, with_equations(description, names)])


def _scheme(description: str) -> str:
    name, _, meaning = description.partition(": ")
    return _aside(name + " censoring" * (bool(meaning) and name not in _NO_CENSORING), meaning)


def _estimands(design: Design, names: labels.Names) -> str:
    targets = []
    for name, text in describing.estimands(design).items():
        shown = names.value("estimand", name)
        # The formulas call a parameter by its label as a factor, so any other label needs that.
        is_known = shown in (name, names.factor(name)) or ";" in text
        targets.append(
            _aside(shown, join("; ", [names.factor(name)] * (not is_known) + [Name(text)]))
        )
    return _these("The estimand", targets)


def _methods(design: Design, names: labels.Names) -> str:
    compared = []
    for label, description in describing.methods(design).items():
        what, options = (*re.split(r", with (?=\w+ = )", description, maxsplit=1), "")[:2]
        if "sampler = " in options:  # which says how this posterior was found
            what = what.partition(", by ")[0]
        if options:
            options, vary, cell = options.partition(" (in cell ")
            settings = [_setting(option, names) for option in options.split("; ")]
            link = "; with " if ", with " in what else ", with "
            what = join("", [what, link, _series(settings), vary, cell])
        compared.append(_aside(names.value("method", label), what))
    return _these("The method", compared)


def _setting(option: str, names: labels.Names) -> str:
    """The commonest settings of a method, as a paper would put them."""
    key, _, value = option.partition(" = ")
    if key == "interval":
        return "no intervals" if value == "none" else f"{_INTERVALS.get(value, value)} intervals"
    if key == "loss":
        return re.sub(r"^\w+", lambda found: _LOSSES.get(found[0], found[0]), value) + " loss"
    if key == "sampler":
        return _SAMPLERS.get(value, option)
    if key == "prior" and (priors := re.findall(r"(\w+):(.*?)(?=, \w+:|$)", value)):
        each = [join(" ∼ ", [names.factor(name), law]) for name, law in priors]
        return join("", ["the priors " if len(each) > 1 else "the prior ", join(", ", each)])
    if key == "known" and ":" not in value:
        return join("", [_series(list(map(names.factor, value.split(",")))), " known"])
    return f"the prior {value}" if key == "prior" else option


def _aside(name: str, meaning: str) -> str:
    if type(meaning) is str:
        if re.match(r"(A|An|The|Maximum|Least|Weighted|Posterior) ", meaning):
            meaning = meaning[0].lower() + meaning[1:]
        meaning = meaning.removesuffix(".")
    return join("", [name, " (", meaning, ")"]) if meaning else name


def _series(texts: Sequence[str]) -> str:
    return join(" and ", [join(", ", texts[:-1]), texts[-1]] if len(texts) > 1 else texts)


def _these(noun: str, texts: Sequence[str]) -> str:
    return join("", [noun, "s were " if len(texts) > 1 else " was ", _series(texts)])


def _design(design: Design, names: labels.Names) -> list[str]:
    varying, fixed = labels.split_factors(design.cells)
    told = "; ".join(["", *design.data_descriptions, ""])
    fixed = {
        name: value
        for name, value in fixed.items()
        if name not in ("family", "generator", "censoring") and f"; {name} = {value}; " not in told
    }
    settings = [join(" = ", [names.factor(n), names.value(n, v)]) for n, v in fixed.items()]
    found = [join("", ["Throughout, ", _series(settings)])] if settings else []
    patterns = names.patterns(design.cells) if "scheme" in varying else []
    varying = [name for name in varying if name != "removals" or not patterns]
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
        if len(group) > 1 and any(None in own for own in values):  # each has factors of its own
            each = [
                join(
                    ", ",
                    [names.setting(n, v) for n, v in zip(group, own, strict=True) if v is not None],
                )
                for own in values
                if set(own) != {None}
            ]
            described.append(labels.listed([join("", ["(", e, ")"]) for e in each], _MOST_SETTINGS))
            continue
        texts = [_tuple(list(map(names.value, group, v))) for v in values if set(v) != {None}]
        listed = labels.listed(texts, _MOST_SETTINGS)
        described.append(join(" = ", [_tuple(list(map(names.factor, group))), listed]))
    opening = f"The {len(design.cells):,} cells of the design were combinations of "
    return [*found, join("", [opening, join("; ", described)]), *patterns]


def _tuple(texts: list[str]) -> str:
    return join("", ["(", join(", ", texts), ")"]) if len(texts) > 1 else texts[0]


def _replicates(summary: Summary, measures: Sequence[str], is_run: bool) -> list[str]:
    design = summary.design
    count = labels.count_range(summary.columns["replicates"].tolist())
    found = [
        f"Each cell had {count} replicate{'s' * (count != '1')}"
        + ", and every method was given the same samples"
        * (is_run and len(describing.methods(design)) > 1)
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
