"""Runs of consecutive replicates in memory: cutting them and sizing them."""

from typing import NamedTuple

from mcstudy.records import CellDesign, Estimates

# Rows (replicates times targets) handled at once: about 8 MB of estimates. Handing a block over
# costs half a millisecond that no other core can share, so it should take some fifty to compute.
BLOCK_ROWS = 1 << 18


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
