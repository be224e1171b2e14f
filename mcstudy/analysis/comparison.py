"""Verdicts on published figures, and on our own simulated figures against theory."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from mcstudy.analysis.published import Printed, read_printed
from mcstudy.analysis.summaries import Summaries
from mcstudy.analysis.summary import Row, Summary
from mcstudy.errors import InputError, located
from mcstudy.measures.catalogue import MEASURES, Measure
from mcstudy.measures.layout import check_filters, check_measures, factor_names, plug_in_measures

VERDICTS = ("agrees", "differs", "undetermined")
_VERDICT_ERRORS = 4  # a paper has hundreds of figures: at 4, one in 16,000 differs by chance
_ALARM_ERRORS = 5  # a run may check thousands of figures, and none should fail by chance
_REFERENCE_TOLERANCE = 1e-4  # relative: a reference value need not be written to more digits
_ZERO = 1e-9  # what rounding may leave of a difference that is nil
_EXACT = "exact "


@dataclass(frozen=True)
class Ours:
    """A value that we computed. The defaults suit one with no Monte Carlo error."""

    value: float
    mcse: float = 0.0
    used: int = 0
    exact: float = math.nan
    measure: Measure | None = None
    why_none: str = ""  # the reason for a value of NaN

    def matches(
        self, other: float, slack: float, errors: float, se: float = 0, replicates: float = math.inf
    ) -> bool:
        """Whether `other` is near enough. It has the error `se`, or is from so many replicates."""
        if abs(other - self.value) <= slack * (1 + _ZERO):
            return True
        if not (self.measure and math.isfinite(self.value)):
            return False
        mcse = self.mcse
        if self.measure.is_share:  # a share of 0 or 1 claims to have no error
            middle = min(max((self.value + other) / 2, 0), 1)
            mcse = max(mcse, math.sqrt(middle * (1 - middle) / self.used))
        reach = _widened(errors, self.used) * math.hypot(
            mcse * math.sqrt(1 + self.used / replicates), se
        )
        # A mean of positive, skewed values has too small an error just when it is too small itself.
        if self.measure.best == "low" and other > self.value > 0:
            reach = self.value * math.expm1(min(reach / self.value, 50))
        return abs(other - self.value) <= slack + reach


@cache
def _widened(errors: float, used: int) -> float:
    """Student's allowance for an error that is itself estimated.

    A variance of squared normal errors has a seventh of the usual degrees of freedom.
    """
    from scipy.special import ndtr, stdtrit

    return float(-stdtrit(max(1, (used - 1) / 7), ndtr(-errors)))


@dataclass(frozen=True)
class Comparison:
    printed: Printed
    ours: Ours
    verdict: str
    problem: str  # empty unless it should fail the check


def judge(printed: Printed, ours: Ours, replicates: float = math.inf) -> Comparison:
    """The note and the reference never change the verdict, only whether it is a problem."""
    has_reference = not math.isnan(printed.reference)
    if math.isnan(ours.value):
        expected = printed.note and not has_reference
        problem = "" if expected else "we have no value"
        return Comparison(printed, ours, "undetermined", problem)
    theirs = (0, replicates) if math.isnan(printed.se) else (printed.se, math.inf)
    agrees = ours.matches(printed.value, printed.rounding, _VERDICT_ERRORS, *theirs)
    slack = _REFERENCE_TOLERANCE * abs(printed.reference) or _ZERO
    problem = ""
    if has_reference and not ours.matches(printed.reference, slack, _ALARM_ERRORS):
        problem = f"ours has drifted from the right value, {printed.reference:.7g}"
    elif not agrees and not printed.note:
        problem = "the difference is not explained"
    return Comparison(printed, ours, "agrees" if agrees else "differs", problem)


def _ours(summary: Summary, row: Row) -> Ours:
    if row.used < 2:
        return Ours(math.nan, why_none="fewer than two replicates gave one")
    return Ours(row.value, row.mcse, row.used, row.exact, summary.request.measures[row.measure])


def against_theory(summary: Summary, measures: Sequence[str]) -> tuple[list[Row], list[Row]]:
    """The simulated figures that have an exact value, and those of them that miss it."""
    rows = [row for row in summary.rows(measures) if math.isfinite(row.exact)]
    missed = [
        row
        for row in rows
        if not _ours(summary, row).matches(row.exact, _ZERO * abs(row.exact), _ALARM_ERRORS)
    ]
    return rows, missed


def compare(
    summaries: Summaries, path: str | os.PathLike[str], replicates: int | None
) -> list[Comparison]:
    """A verdict on each figure in `path`, from a publication that ran so many replicates."""
    design = summaries.design
    risks = [f"risk:{loss}" for loss in design.losses]
    figures = read_printed(
        path,
        ["cell", *factor_names(design), "method", "estimand", "measure"],
        [*MEASURES, *risks, *design.measure_formulas, *plug_in_measures(design)],
    )
    measures: dict[str, str] = {}
    for printed in figures:
        with located(printed.place):
            if not (typed := printed.keys.get("measure")):
                raise InputError("the measure is missing: write, say, bias or mse")
            if typed not in measures:
                measures[typed] = _measure(summaries, typed.removeprefix(_EXACT))
            if not replicates and math.isnan(printed.se) and not typed.startswith(_EXACT):
                raise InputError(
                    "the publication's Monte Carlo error is unknown: give its number of "
                    "replicates with --replicates, or fill in a column se"
                )
    finder = _Finder(summaries.get(list(measures.values()))[0], list(measures.values()))
    found = []
    for printed in figures:
        with located(printed.place):
            ours = finder.find(printed, measures[printed.keys["measure"]])
        found.append(judge(printed, ours, replicates or math.inf))
    return found


def _measure(summaries: Summaries, typed: str) -> str:
    names, losses = check_measures(typed, summaries.design), summaries.design.losses
    if len(names) != 1 or names == ("all",):
        raise InputError("name one measure, such as bias or mse")
    if names[0] not in summaries.design.measure_formulas and "=" in names[0]:
        raise InputError("write the formula alone, or name it in the study's measures")
    if names == ("risk",) and len(losses) > 1:
        raise InputError(f"the study has several losses: write, say, risk:{losses[0]}")
    return names[0]


class _Finder:
    """Finds the one simulated figure that a printed one names."""

    def __init__(self, summary: Summary, measures: Sequence[str]) -> None:
        self._summary, self._rows = summary, summary.rows(measures)
        self._positions: dict[tuple[str, str], set[int]] = {}
        self._unsettled = {(one.cell, one.method, one.estimand) for one in summary.outliers}

    def _level(self, row: Row, name: str) -> Any:
        if name in ("cell", "method", "estimand", "measure"):
            return getattr(row, name)
        return self._summary.cells[row.cell].factors.get(name)

    def _having(self, name: str, text: str) -> set[int]:
        if (name, text) not in self._positions:
            wanted = text.strip("()") if name == "removals" else text
            kept = (
                {text}
                if name == "measure"
                else check_filters({name: wanted}, self._summary.design)[name]
            )
            self._positions[name, text] = {
                at for at, row in enumerate(self._rows) if self._level(row, name) in kept
            }
        return self._positions[name, text]

    def _row(self, keys: dict[str, str]) -> list[Row]:
        sets = sorted((self._having(name, text) for name, text in keys.items()), key=len)
        if not (rows := [self._rows[at] for at in sets[0].intersection(*sets[1:])]):
            raise InputError(f"no results have this {keys['measure']}: check the row, or the study")
        return rows

    def find(self, printed: Printed, measure: str) -> Ours:
        try:
            row, *others = self._row(printed.keys | {"measure": measure})
        except InputError:
            if printed.note:  # it says why the study has no such figure
                return Ours(math.nan, why_none="the study has no such figure")
            raise
        if others:
            names = [*factor_names(self._summary.design), "method", "estimand", "cell"]
            name = next(
                n for n in names if any(self._level(o, n) != self._level(row, n) for o in others)
            )
            raise InputError(f"it fits {len(others) + 1:,} of our figures: give its {name}")
        if printed.keys["measure"].startswith(_EXACT):
            return Ours(row.exact, exact=row.exact, why_none="theory gives none here")
        ours = _ours(self._summary, row)
        if ours.measure and ours.measure.is_share and printed.value > 1:
            raise InputError(f"{measure} is a share: write a percentage as {printed.text}%")
        settled = row[:3] not in self._unsettled or math.isfinite(row.exact)
        if measure in ("mse", "rmse", "emp_se") and not settled:
            return Ours(math.nan, why_none="a few replicates dominate it, so it may be infinite")
        return ours
