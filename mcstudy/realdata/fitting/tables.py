"""Fits as tables to read."""

import math
from collections.abc import Sequence
from itertools import groupby

from mcstudy.output.content import Entry, Name
from mcstudy.output.formulas import with_equations
from mcstudy.output.labels import Names
from mcstudy.output.table import Table
from mcstudy.realdata.fitting.request import Request
from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.reading.data import Lifetimes

_CRITERIA = {"loglik": "loglik", "aic": "AIC", "aicc": "AICc", "bic": "BIC"}
_STATISTICS = {"ks": "KS", "cvm": "CvM", "ad": "AD", "w_star": "W*", "a_star": "A*"}


def ranked(fits: Sequence[FamilyFit]) -> list[FamilyFit]:
    """Within each part of the data, if there are several."""
    parts = groupby(fits, key=lambda fit: fit.by)
    return [fit for _, own in parts for fit in sorted(own, key=lambda fit: fit.rank or math.inf)]


def _label(fit: FamilyFit) -> str:
    return ", ".join([*fit.by.values(), fit.family])


def _entry(value: float, form: str = "#.5g", bracket: str = "") -> Entry:
    if math.isnan(value):
        return Entry("-")
    text = format(value, ".5g" if abs(value) > 1e10 else form).rstrip(".")
    return Entry(text, bracket, value=value)


def _form(value: float, se: float) -> str:
    """Five digits, or as many more as it takes to show the standard error."""
    if not (se > 0 and 0 < abs(value) / se < math.inf):
        return "#.5g"
    return f"#.{min(15, max(5, 2 + math.ceil(math.log10(abs(value) / se))))}g"


def estimates(fits: Sequence[FamilyFit], request: Request, data: Lifetimes, title: str) -> Table:
    fits, rows = ranked(fits), []
    for fit in fits:
        for name, value in fit.estimates.items():
            form = _form(value, fit.se[name])
            limits = (_entry(limit, form) for limit in fit.intervals[name])
            labels = [*fit.by.values(), fit.family, Name(name)]
            rows.append([*labels, _entry(value, form), _entry(fit.se[name]), *limits])
    span = f"{100 * request.level:g}% interval"
    by = list(fits[0].by)
    columns = [*by, "family", "estimand", "estimate", "se", (span, "lower"), (span, "upper")]
    options = [f"{key} = {_option(value)}" for key, value in request.method.options.items()]
    return Table(
        columns,  # type: ignore[arg-type]
        rows,  # type: ignore[arg-type]
        stubs=2 + len(by),
        title=title,
        subtitle=[f"{request.method.name}: {request.method.description}", *options],
        notes=[*_cautions(fits, request), *_resampling(fits, request, data)],
        footnotes=list(dict.fromkeys((_mark(fit), _about(fit)) for fit in fits))
        + (_messages(fits) if request.method.assumes_no_family else []),
    )


def _messages(fits: Sequence[FamilyFit]) -> list[tuple[str, str]]:
    return [(_label(fit), fit.message) for fit in fits if fit.message]


def _mark(fit: FamilyFit) -> str:
    """Separate fits of a family share a footnote, unless each has a region or a test in it."""
    return _label(fit) if fit.region or fit.p_values.keys() - _STATISTICS.keys() else fit.family


def _resampling(fits: Sequence[FamilyFit], request: Request, data: Lifetimes) -> list[str]:
    options = request.method.options
    corrects = options.get("bias_correction") in (True, "bootstrap")
    resamples = corrects or "bootstrap" in str(options.get("interval"))
    if resamples and any(fit.status == "no_failures" for fit in fits):
        return ["A fit with no_failures cannot be resampled: use Wald or profile intervals."]
    if resamples and (data.is_ranged or data.is_truncated or request.structure):
        within = ", within each group and stress level" * bool(request.structure)
        return [f"The bootstrap draws whole units from the data, with replacement{within}."]
    return []


def _cautions(fits: Sequence[FamilyFit], request: Request) -> list[str]:
    domains = {family.name: family.parameters for family in request.families}
    domains |= {f.family: f._populations.specification.parameters for f in fits if f._populations}
    strays = any(
        lower < domain.low or upper > domain.high
        for fit in fits
        for name, (lower, upper) in fit.intervals.items()
        if (domain := domains.get(fit.family, {}).get(name))
    )
    if strays and request.method.among("mle", "em") and "interval" not in request.method.options:
        return ["A Wald interval that leaves its parameter's range is poor: try interval profile."]
    return []


def _option(value: object) -> str:
    if isinstance(value, dict):
        return f"({', '.join(f'{key}: {item}' for key, item in value.items())})"
    return str(value)


def _about(fit: FamilyFit) -> str:
    parts = [fit.parametrisation, *(f"{name} = {v:g}, known" for name, v in fit.known.items())]
    if fit.region:
        parts.append(f"the intervals hold together, from the {fit.region}")
    for hypothesis, p in fit.p_values.items():
        if hypothesis not in _STATISTICS:
            parts.append(f"test of {hypothesis}: p = {p:.4g}")
    for point, rejected in fit.rejected.items():
        parts.append(f"{point} is {'outside: rejected' if rejected else 'inside: not rejected'}")
    return with_equations("; ".join(parts), Names())


def comparison(fits: Sequence[FamilyFit], request: Request, data: Lifetimes) -> Table:
    fits = ranked(fits)
    statistics = [s for s in _STATISTICS if not all(math.isnan(getattr(f, s)) for f in fits)]

    def statistic(fit: FamilyFit, name: str) -> Entry:
        p = fit.p_values.get(name, math.nan)
        return _entry(getattr(fit, name), "#.4g", "" if math.isnan(p) else f"{p:#.3g}")

    rows = [
        [
            *map(Entry, [*fit.by.values(), fit.family]),
            Entry(str(fit.rank or "-")),
            Entry(fit.status),
            *(_entry(getattr(fit, name), ".3f") for name in _CRITERIA),
            *(statistic(fit, name) for name in statistics),
        ]
        for fit in fits
    ]
    notes = []
    if request.structure:
        notes += ["There are no tests of fit for several populations: see --plot."] * bool(
            request.resamples
        )
    elif data.is_ranged or data.is_truncated:
        why = "every failure's exact time" if data.is_ranged else "every unit observed from new"
        notes.append(f"The tests of fit and their p-values are left out: they need {why}.")
    elif statistics and data.withdrawn.any() and not request.method.is_joint:
        notes.append(
            "KS, CvM and AD measure the gap from Kaplan-Meier, as far as the data go. "
            "W* and A* are left out: they need complete data."
        )
    if any(math.isnan(fit.ad) and not math.isnan(fit.cvm) for fit in fits):
        notes.append("There is no AD where a failure is at an end of the fitted support.")
    if request.resamples and statistics:
        notes.append(f"In brackets: p-values from {request.resamples:,} bootstrap resamples.")
    if request.method.is_joint:
        notes.append("The likelihood and the statistics cover the censoring times too.")
    if not request.method.maximises and not all(math.isnan(fit.loglik) for fit in fits):
        notes.append("The likelihood is taken at these estimates, which do not maximise it.")
    return Table(
        [*fits[0].by, "family", "rank", "status", *_CRITERIA.values()]
        + [_STATISTICS[name] for name in statistics],
        rows,
        stubs=1 + len(fits[0].by),
        title="Ranked by AIC" if len({fit.family for fit in fits}) > 1 else "",
        notes=notes,
        footnotes=_messages(fits),
        second_part=len(statistics),
    )
