"""Planning a life test."""

import os
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from mcstudy.engine.resources import count_jobs
from mcstudy.errors import InputError
from mcstudy.output import plans as layout
from mcstudy.output.formats import render
from mcstudy.output.html import notebook_html
from mcstudy.output.table import Table
from mcstudy.planning.compositions import KEPT
from mcstudy.planning.planner import Plan, Planner
from mcstudy.planning.problem import Request
from mcstudy.planning.workers import Workers
from mcstudy.study.loading import opened


class Plans(Sequence[dict[str, Any]]):
    """A dict for each cell, as `mcstudy plan --format json` gives them."""

    def __init__(self, plans: list[Plan]) -> None:
        self._plans, self._records = plans, list(map(layout.record, plans))

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, at: Any) -> Any:
        return self._records[at]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._records)

    def tables(self) -> list[Table]:
        """The plans with their runners-up, and how they fare if the guess is off."""
        return layout.tables(self._plans)

    def plot(self, out: str | os.PathLike[str] | None = None) -> Any:
        """The criterion and the requirements against the one open number: a Matplotlib figure."""
        from mcstudy.output import style
        from mcstudy.output.plots.plans import plot

        figure = plot(self._plans)
        if out:
            style.save(figure, out)
        return figure

    def __repr__(self) -> str:
        return render(self.tables()).rstrip("\n")

    def _repr_html_(self) -> str:
        return notebook_html(self.tables())


def plan(
    study: str | os.PathLike[str] | Mapping[str, Any],
    criterion: str = "",
    *,
    require: Sequence[str] | str = (),
    by: Sequence[str] | str = (),
    runners_up: int = 4,
    off: float = 0.2,
    confirm: bool = False,
    jobs: int | None = None,
    quiet: bool = False,
) -> Plans:
    """Find what a study's samples leave open as "best", or rank the samples that it lists.

    criterion: what to make least: "determinant", "trace", "var(ESTIMAND)", or a formula in those,
        duration, failures and n. By default the determinant or, with `require`, the n or the
        duration that is open.
    require: comparisons that a plan must meet, as "width(shape) <= 0.5" or "duration <= 9".
    by: factors within whose values listed samples are ranked.
    off: the share by which each guessed parameter is moved, to see what changes; 0 for none.
    confirm: also simulate the plans, with the study's replicates.
    """
    if not isinstance(runners_up, Integral) or not 0 <= runners_up < KEPT:
        raise InputError(f"runners-up is {runners_up!r}: give a whole number from 0 to {KEPT - 1}")
    if not isinstance(off, Real) or not 0 <= off < 1:
        raise InputError(f"off is {off!r}: give a share from 0 to below 1, such as 0.2")
    require, by = ((own,) if isinstance(own, str) else tuple(own or ()) for own in (require, by))
    if not all(isinstance(text, str) for text in (criterion, *require, *by)):
        raise InputError('criterion, require and by take text, as in criterion="trace"')
    workers = Workers(count_jobs(jobs), quiet)
    try:
        with opened(study) as (content, folder, plug_ins):
            request = Request(content, folder, plug_ins, " ".join(criterion.split()), require)
            replicates = max(2, request.design.replicates) if confirm else 0
            return Plans(Planner(request, workers, runners_up, off, by, replicates).plans())
    finally:
        workers.close()
