"""Runs of consecutive replicates in memory: cutting them, joining them and sizing them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.records import CellDesign, Estimates

# Rows (replicates times targets) handled at once: about 4 MB of estimates.
BLOCK_ROWS = 1 << 17


class Chunk(NamedTuple):
    """One method's replicates from `start` on, on their way to the store."""

    cell_key: str
    method_key: str
    start: int
    estimates: Estimates
    targets: int

    @property
    def stop(self) -> int:
        return self.start + len(self.estimates.status)

    @property
    def rows(self) -> int:
        return self.targets * len(self.estimates.status)


def block_size(cell: CellDesign) -> int:
    """Replicates in a block. It is fixed, so that sums do not depend on how a run was split."""
    fitting = BLOCK_ROWS // max(1, sum(len(method.targets) for method in cell.methods))
    return 1 << max(0, fitting.bit_length() - 1)


def cut(estimates: Estimates, start: int, stop: int) -> Estimates:
    """Positions start..stop, without copying."""
    return Estimates(
        estimates.status[start:stop],
        {name: values[:, start:stop] for name, values in estimates.columns.items()},
        {at - start: text for at, text in estimates.messages.items() if start <= at < stop},
        estimates.traceback,
    )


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
