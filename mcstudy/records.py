"""What the layers hand to each other: a study's design, and blocks of estimates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Protocol

import numpy as np


class Status(IntEnum):
    """How a fit ended. Users see, and results store, the lower-case name."""

    OK = 0
    BOUNDARY = 1
    POOR_CHAIN = 2
    LOCAL_MAXIMUM = 3
    UNSTABLE = 4
    NO_FAILURES = 5  # of one cause or group, whose own parameters alone have no estimates
    NO_MAXIMUM = 6
    NOT_CONVERGED = 7
    NOT_IDENTIFIABLE = 8
    IMPROPER = 9
    UNDEFINED = 10
    ERROR = 11


STATUS_NAMES = tuple(status.name.lower() for status in Status)
# Statuses before this one keep their estimates. From it on the fit failed and its values are NaN.
FIRST_FAILURE = int(Status.NO_MAXIMUM)  # NumPy compares an array with an enum ten times as slowly

# Every value that a method can report for one estimand in one replicate.
COLUMNS = (
    "estimate",
    "se",
    "lower",  # interval limits may be infinite
    "upper",
    "truth",  # only where the true value changes from one replicate to the next
    "squared_error",  # of a curve, averaged over the sample's points; replaces (estimate - truth)^2
    "covered",  # 1 where a joint region holds the true point, else 0
    "area",  # of a joint region
    "p_value",  # of a test
    "selected",  # 1 where a criterion picked the family that the estimand names, else 0
    "ess",  # effective sample size of a chain
)
# A factor of one of these names would clash with a column of the summary or of the replicates.
RESERVED_NAMES = {
    "cell", "method", "estimand", "measure", "value", "mcse", "used", "exact", "replicate",
    "status", "message", *COLUMNS,
}  # fmt: skip


@dataclass
class Estimates:
    """One method's results for consecutive replicates of one cell."""

    status: np.ndarray  # int8, one per replicate
    # Some of COLUMNS, each float64 of shape (targets, replicates), with NaN for "none".
    columns: dict[str, np.ndarray]
    # Exceptions and warnings of plug-ins, by position in the block.
    messages: dict[int, str] = field(default_factory=dict)
    # The first exception's traceback. It is shown when a run stops early, and is not stored.
    traceback: str = ""


def join(runs: Sequence[Estimates]) -> Estimates:
    if len(runs) == 1:
        return runs[0]
    messages, offset = {}, 0
    for run in runs:
        messages.update({offset + at: text for at, text in run.messages.items()})
        offset += len(run.status)
    # A plug-in that failed throughout a run may not have shown which columns it reports.
    heights = {name: len(values) for run in runs for name, values in run.columns.items()}
    columns = {
        name: np.concatenate(
            [
                run.columns[name]
                if name in run.columns
                else np.full((height, len(run.status)), np.nan)
                for run in runs
            ],
            axis=1,
        )
        for name, height in heights.items()
    }
    traceback = next((run.traceback for run in runs if run.traceback), "")
    return Estimates(np.concatenate([run.status for run in runs]), columns, messages, traceback)


@dataclass(frozen=True)
class Target:
    """A row of a method's output: an estimand, a region, a hypothesis or a candidate family."""

    name: str
    truth: float  # NaN where there is no single true value
    exact: dict[str, float] = field(default_factory=dict)  # by measure, where theory gives it
    # A plug-in measure is a target of its own, whose `estimate` is the value to be averaged.
    # The summary shows that mean alone, as measure `measure` of the estimand `of`.
    measure: str = ""
    of: str = ""


@dataclass(frozen=True)
class MethodDesign:
    label: str  # unique within a cell
    key: str  # hash of all that decides its numbers, given the cell's key; not of the label
    description: str
    level: float
    targets: tuple[Target, ...]
    corrections: tuple[str, ...] = ()  # its revision: names from methods/revisions.py, sorted


@dataclass(frozen=True)
class CellDesign:
    number: int  # from 1, in the order of the study file; what users pass as --cell
    key: str  # hash of the seed, the model and the sample; unique within a design
    factors: dict[str, str | int | float]  # cells need not have the same ones
    methods: tuple[MethodDesign, ...]  # two labels may share a key


@dataclass(frozen=True)
class Precision:
    """Add replicates until `measure` has at most this Monte Carlo standard error."""

    measure: str
    mcse: float
    max_replicates: int
    estimand: str = ""  # every estimand if empty
    method: str = ""  # every method if empty


FORMULA = "formula:"  # tells a measure's formula from a loss


@dataclass(frozen=True)
class Design:
    """All that is needed to read results, with no family compiled and no plug-in run."""

    title: str
    seed: int
    replicates: int
    level: float
    cells: tuple[CellDesign, ...]
    aims: str = ""
    data_descriptions: tuple[str, ...] = ()  # the families and schemes, a sentence each
    estimand_formulas: dict[str, str] = field(default_factory=dict)
    measures: tuple[str, ...] = ()  # of the main table; empty for the default
    losses: tuple[str, ...] = ()  # `risk` if there is one, else `risk:<loss>` for each
    reference: str = ""  # label of the method that others are paired with
    tables: tuple[dict[str, Any], ...] = ()  # the study's [[table]] entries
    published: dict[str, Any] = field(default_factory=dict)  # file (absolute), replicates
    keep: str = "replicates"  # or "summary"
    target_mcse: Precision | None = None
    measure_formulas: dict[str, str] = field(default_factory=dict)  # by label
    # What tables and plots call things: by "method", "estimand", "measure", "factor" or a factor's
    # name, and then by the name or value. They are in no key.
    labels: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def averaged(self) -> tuple[str, ...]:
        """The losses, and then the formulas, whose means a tally keeps."""
        return (*self.losses, *dict.fromkeys(FORMULA + f for f in self.measure_formulas.values()))


@dataclass
class Block:
    """Replicates `start`, `start + 1`, ... of one cell. Users count replicates from 1."""

    cell: CellDesign
    start: int  # from 0
    estimates: dict[str, Estimates]  # by label, all of one length; a partial run may lack some


class Source(Protocol):
    """Where estimates are read from: a results folder, or a table made elsewhere."""

    @property
    def design(self) -> Design: ...

    def blocks(
        self, cells: Sequence[CellDesign] | None = None, columns: Sequence[str] | None = None
    ) -> Iterator[Block]:
        """Blocks of bounded size, cell by cell and in order of replicate, each replicate once."""
        ...
