"""mcstudy check"""

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mcstudy.study.loading import Study

_CELLS_SHOWN = 60


def command(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="Study files.")],
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Workers to give the expected time for.")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="R", help="Replaces the study's number of replicates.")
    ] = None,
    all_cells: Annotated[
        bool, typer.Option("--all-cells", help=f"List every cell, not the first {_CELLS_SHOWN}.")
    ] = False,
) -> None:
    """Validate a study; show its cells, censored fractions, and expected time and disk."""
    from mcstudy.engine.resources import count_jobs
    from mcstudy.study.loading import load_study

    workers = count_jobs(jobs)
    for at, path in enumerate(studies):
        with redirect_stdout(sys.stderr):  # a plug-in's prints are not results
            study = load_study(path, replicates)
            lines = [
                *_outline(study, path),
                "",
                *_cells(study, all_cells),
                "",
                *_costs(study, workers),
            ]
        print("\n" * bool(at) + "\n".join(lines))


def _outline(study: "Study", path: Path) -> list[str]:
    from mcstudy.engine.progress import counted

    design = study.design
    methods = [method for cell in design.cells for method in cell.methods]
    estimands = (target.name for m in methods for target in m.targets if not target.measure)
    size = f"{counted(len(design.cells), 'cell')} of {counted(design.replicates, 'replicate')}"
    if target := design.target_mcse:
        size += (
            f", growing to at most {target.max_replicates:,} "
            f"until the MCSE of {target.measure} is {target.mcse:g}"
        )
    return [
        f"{path} is valid" + (f": {design.title}" if design.title else ""),
        size,
        f"Methods: {', '.join(dict.fromkeys(method.label for method in methods))}",
        f"Estimands: {', '.join(dict.fromkeys(estimands))}",
    ]


def _cells(study: "Study", every: bool) -> list[str]:
    cells = study.design.cells if every else study.design.cells[:_CELLS_SHOWN]
    columns = [["cell", *(str(cell.number) for cell in cells)]]
    for name in dict.fromkeys(name for cell in cells for name in cell.factors):
        values = (cell.factors.get(name, "") for cell in cells)
        columns.append([name, *(f"{v:.10g}" if isinstance(v, float) else str(v) for v in values)])
    fractions = [study.censored_fraction(at) for at in range(len(cells))]
    if not all(map(math.isnan, fractions)):
        columns.append(
            ["% censored", *("" if math.isnan(f) else f"{100 * f:.1f}" for f in fractions)]
        )
    padded = [[text.rjust(max(map(len, column))) for text in column] for column in columns]
    lines = ["  ".join(row) for row in zip(*padded, strict=True)]
    if hidden := len(study.design.cells) - len(cells):
        lines.append(f"and {hidden:,} more: --all-cells lists them")
    return lines


def _costs(study: "Study", workers: int) -> list[str]:
    from mcstudy.engine.progress import counted, disk_size, duration
    from mcstudy.engine.run.forecast import forecast
    from mcstudy.engine.store.folder import free_bytes

    design, expected, free = study.design, forecast(study), free_bytes(Path())
    seconds = max(0.1, expected.core_seconds / workers)
    time = f"Expected time: about {duration(seconds)} on {counted(workers, 'core')}"
    disk = f"Expected disk: about {disk_size(max(expected.disk_bytes, 10_000))}"
    if design.target_mcse:
        most = design.target_mcse.max_replicates / design.replicates
        time += f", and up to {duration(seconds * most)} at the cap"
        disk += f", and up to {disk_size(expected.disk_bytes * most)} at the cap"
    lines = [time, disk]
    if expected.disk_bytes > free:
        lines.append(
            f'That is more than the {disk_size(free)} free here: consider keep = "summary"'
        )
    if design.keep == "summary":
        from mcstudy.measures.catalogue import LOST_WITHOUT_REPLICATES as lost

        lines.append(f'keep = "summary" stores no replicates, which loses {lost}')
    return lines
