"""One replicate, computed alone and compared with what a run stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError
from mcstudy.formulas.keys import find_choice
from mcstudy.plugins.sample import sample_at
from mcstudy.records import COLUMNS, STATUS_NAMES, Block, CellDesign, Estimates, MethodDesign
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.schemes.stratified import Stratified
from mcstudy.sampling.sections import RANKED_KINDS, Kind
from mcstudy.study.loading import Study

# Another processor or release of a library may change the last digits, and a search with them.
_ROUNDING = 1e-6

_HEADINGS = {
    "failures": (Kind.EXACT,),
    "found_failed": (Kind.LEFT, Kind.INTERVAL),
    "withdrawn": (Kind.RIGHT,),
    "entered": (Kind.ENTRY,),
    "smaller": (Kind.SMALLER,),
    "larger": (Kind.LARGER,),
}


class Counts(dict[str, np.ndarray]):
    """A sample with other kinds of observation: "times", and the units of each kind at each."""


def _counts(sample: Samples, kinds: set[Kind]) -> Counts:
    if kinds & {Kind.RECORD, Kind.LOWER_RECORD}:  # in the order in which they were set
        return Counts(times=sample.time[0, :: 1 if Kind.RECORD in kinds else -1])
    columns = {name: sample.count(*own)[0] for name, own in _HEADINGS.items()}
    return Counts(times=sample.time[0], **{k: v for k, v in columns.items() if v.any()})


def _counts_by_group(sample: Samples, scheme: Stratified) -> Counts:
    """With each time's group and covariates, and the failures by cause."""
    widths = [stratum.stop - stratum.start for stratum in sample.strata]
    columns = {"group": np.repeat([group.name for group in scheme.groups], widths)}
    columns |= {name: c[0] for name, c in sample.columns.items() if not name.startswith("#")}
    causes = {place: cause for (_, cause), place in scheme.model.places.items()}
    counts: dict[str, Any] = {}
    for (kind, place), count in zip(sample.sections, sample.counts[0], strict=True):
        name = next((name for name, kinds in _HEADINGS.items() if kind in kinds), "units")
        if kind.fails and any(causes.values()):
            name = f"{name}_{causes[place] or 'masked'}"
        counts[name] = counts.get(name, 0) + count
    seen = sample.counts[0].any(axis=0)
    shown = {name: c[seen] for name, c in (columns | counts).items() if any(c.tolist())}
    return Counts({"times": sample.time[0, seen]} | shown)


@dataclass(frozen=True)
class Fit:
    method: str
    status: str
    message: str
    # How it compares: "equal", "rounding", "different", "changed" (its code), "absent", or
    # "earlier_revision" (of the method made what is stored).
    stored: str
    values: dict[str, dict[str, float]]  # by estimand and column; those that are NaN are left out


class Replay:
    """`cell` and `replicate` count from 1. A plug-in's exception is let through."""

    def __init__(self, study: Study, cell: int, replicate: int, methods: Sequence[str] = ()):
        cells = study.design.cells
        if not 1 <= cell <= len(cells):
            raise InputError(
                f"there is no cell {cell}: the study has cells 1 to {len(cells):,}, "
                "which `mcstudy check` lists"
            )
        if not 1 <= replicate <= limits.REPLICATES:
            raise InputError(
                f"there is no replicate {replicate}: they count from 1 to {limits.REPLICATES:,}"
            )
        self._study, self.cell, self.replicate = study, cells[cell - 1], replicate
        labels = [method.label for method in self.cell.methods]
        chosen = {find_choice("method", label, labels) for label in methods}
        self._methods = [at for at, label in enumerate(labels) if label in chosen or not chosen]

    def data(self) -> Any:
        """A Sample or a generator's data, as a plug-in method is given them; or else Counts."""
        data, _ = self._study.replay(self.cell.number - 1, [], self.replicate - 1)
        if not isinstance(data, Samples):
            return data[0]
        if isinstance(scheme := self._study.cells[self.cell.number - 1].source, Stratified):
            return _counts_by_group(data, scheme)
        kinds = {section.kind for section in data.sections}
        return sample_at(data, 0) if kinds <= RANKED_KINDS else _counts(data, kinds)

    def fits(self, as_run: CellDesign | None = None, stored: Block | None = None) -> list[Fit]:
        """`as_run` is the cell in a results folder, and `stored` its block of this replicate."""
        _, found = self._study.replay(self.cell.number - 1, self._methods, self.replicate - 1)
        then = {method.label: method for method in as_run.methods} if as_run else {}
        fits = []
        for at, now in zip(self._methods, found, strict=True):
            method = self.cell.methods[at]
            old = then.get(method.label)
            if old and set(method.corrections) - set(old.corrections):
                verdict = "earlier_revision"
            elif as_run and (as_run.key, old and old.key) != (self.cell.key, method.key):
                verdict = "changed"
            else:
                verdict = _compare(now, stored.estimates.get(method.label) if stored else None)
            status, message = STATUS_NAMES[now.status[0]], now.messages.get(0, "")
            fits.append(Fit(method.label, status, message, verdict, _values(method, now)))
        return fits


def _values(method: MethodDesign, found: Estimates) -> dict[str, dict[str, float]]:
    values = {}
    for at, target in enumerate(method.targets):
        row = {name: found.columns[name][at, 0] for name in COLUMNS if name in found.columns}
        row = {"truth": target.truth} | row
        values[target.name] = {k: float(v) for k, v in row.items() if not np.isnan(v)}
    return values


def _compare(now: Estimates, then: Estimates | None) -> str:
    if then is None:
        return "absent"
    # A column that is NaN throughout may be there or not.
    pairs = [
        (now.columns.get(name, np.nan), then.columns.get(name, np.nan))
        for name in now.columns.keys() | then.columns.keys()
    ]
    for verdict, tolerance in (("equal", 0.0), ("rounding", _ROUNDING)):
        close = (np.allclose(a, b, rtol=tolerance, atol=0, equal_nan=True) for a, b in pairs)
        if now.status[0] == then.status[0] and all(close):
            return verdict
    return "different"
