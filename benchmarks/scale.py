"""How time and memory grow with replicates, cells and n, and what the engine adds to the kernels.

    python benchmarks/scale.py [--huge]

Each figure comes from a fresh process with one worker, and times are processor time.
--huge adds 100 million replicates, which need 6.4 GB of temporary disk while it runs.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

CELLS, REPLICATES, N = 100, 10_000, 50  # a usual study
MANY_CELLS, FEW_REPLICATES = 10_000, 200
# The most that time and memory may grow by, for ten times the work. The usual study's cells are too
# small to fill a block, whose buffers then add a tenth; `--huge` shows that they grow no further.
LINEAR, FLAT = 12, 1.2
HUGE = 100_000_000


def study(cells: int, replicates: int, n: int = N) -> dict:
    return {
        "seed": 2026,
        "replicates": replicates,
        "model": {"family": "weibull", "shape": [1.5 + k / 1e4 for k in range(cells)], "scale": 2},
        "sample": {"n": n, "censoring": "type2", "failures": "0.8 * n"},
        "method": {"name": "mle"},
    }


def peak_megabytes() -> float:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    if sys.platform == "linux":  # where getrusage starts from the parent's peak
        status = Path("/proc/self/status").read_text(encoding="utf-8")
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def run_and_summarise(cells: int, replicates: int, folder: str, n: int = N) -> dict[str, float]:
    import mcstudy

    mcstudy.run(study(1, 100), jobs=1, quiet=True).summary()  # imports and compiled code
    began = time.process_time()
    results = mcstudy.run(study(cells, replicates, n), folder, jobs=1, quiet=True)
    ran = time.process_time()
    results.summary()
    return {"run": ran - began, "seconds": time.process_time() - began, "peak": peak_megabytes()}


def kernels_alone(cells: int, replicates: int, _: str) -> dict[str, float]:
    """The same fits with nothing stored, all in one cell so that no cost for each cell is in it."""
    from mcstudy.study.loading import load_study

    total, step = cells * replicates, 50_000
    loaded = load_study(study(1, total))
    loaded.compute(0, [0], 0, 100)
    began = time.process_time()
    for start in range(0, total, step):
        loaded.compute(0, [0], start, min(total, start + step))
    return {"seconds": time.process_time() - began}


def store_alone(_: int, replicates: int, folder: str) -> dict[str, float]:
    """One block's fits, stored again and again: the difference of two runs would be all noise."""
    from mcstudy.engine.run.tasks import Piece, to_chunks
    from mcstudy.engine.store.chunks import block_size
    from mcstudy.engine.store.inventory import Inventory
    from mcstudy.engine.store.writing import Writer
    from mcstudy.study.loading import load_study

    loaded = load_study(study(1, replicates))
    design, step = loaded.design, block_size(loaded.design.cells[0])
    found = loaded.compute(0, [0], 0, step)
    writer = Writer(Inventory.of(Path(folder), design), design)
    starts = range(0, replicates, step)
    began = time.process_time()
    for start in starts:
        writer.add(to_chunks(design, Piece(0, (0,), start, start + step), found))
    writer.close()
    return {"each": (time.process_time() - began) / (len(starts) * step)}


def summarise_alone(_: int, replicates: int, folder: str) -> dict[str, float]:
    import mcstudy

    began = time.process_time()
    summary = mcstudy.load(folder).summary()
    assert summary["used"].max() == replicates
    return {"seconds": time.process_time() - began, "peak": peak_megabytes()}


JOBS = {
    job.__name__: job for job in (run_and_summarise, kernels_alone, store_alone, summarise_alone)
}


def in_fresh_process(
    job, cells: int, replicates: int, folder: str = "", **more: int
) -> dict[str, float]:
    with tempfile.TemporaryDirectory(prefix="mcstudy-scale-") as scratch:
        request = json.dumps([job.__name__, cells, replicates, folder or scratch, *more.values()])
        command = [sys.executable, __file__, "--job", request]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def compare(what: str, small: dict[str, float], large: dict[str, float]) -> bool:
    """Whether ten times the work takes about ten times as long, in about the same memory."""
    slower, larger = (large[name] / small[name] for name in ("seconds", "peak"))
    passed = slower < LINEAR and larger < FLAT
    print(
        f"Ten times {what}: time x{slower:.1f} ({small['seconds']:.2f} s to "
        f"{large['seconds']:.2f} s), peak memory x{larger:.2f} ({small['peak']:.0f} MB to "
        f"{large['peak']:.0f} MB): {'ok' if passed else 'SHORT'}",
        flush=True,
    )
    return passed


def main(huge: bool = False) -> bool:
    run = partial(in_fresh_process, run_and_summarise)
    run(1, 100, n=10 * N)  # compiling takes memory of its own
    usual, many = (run(CELLS, k * REPLICATES) for k in (1, 10))
    passed = [
        compare(f"the replicates of {CELLS} cells of {REPLICATES:,}, n = {N}", usual, many),
        compare("the cells", usual, run(10 * CELLS, REPLICATES)),
        compare("n", usual, run(CELLS, REPLICATES, n=10 * N)),
    ]
    total = 10 * CELLS * REPLICATES
    kernels = in_fresh_process(kernels_alone, 1, total)["seconds"]
    storing, each = in_fresh_process(store_alone, 1, total)["each"], 1e6 / total
    print(
        f"A replicate: {many['run'] * each:.2f} us in a run; apart, {kernels * each:.2f} us in the "
        f"kernels, {storing * 1e6:.3f} us to store and "
        f"{(many['seconds'] - many['run']) * each:.3f} us to read and summarise"
    )

    few, many = (run(cells, FEW_REPLICATES) for cells in (MANY_CELLS // 10, MANY_CELLS))
    kernels *= MANY_CELLS * FEW_REPLICATES / total
    overhead = 1e3 * (many["seconds"] - kernels) / MANY_CELLS
    print(
        f"{MANY_CELLS:,} cells of {FEW_REPLICATES}: {overhead:.2f} ms a cell beyond the kernels, "
        "from reading the study to its summary (must be at most 2), "
        f"and {1e3 * (many['peak'] - few['peak']) / (0.9 * MANY_CELLS):.0f} kB of memory a cell"
    )

    if huge:
        with tempfile.TemporaryDirectory(prefix="mcstudy-scale-") as folder:
            ran = in_fresh_process(run_and_summarise, 1, HUGE, folder)
            summary = in_fresh_process(summarise_alone, 1, HUGE, folder)
        print(
            f"{HUGE:,} replicates: run in {ran['run']:.0f} s; checked and summarised in "
            f"{summary['seconds']:.0f} s and {summary['peak']:.0f} MB (the aim is under 1,000), "
            f"or {ran['peak']:.0f} MB with the run"
        )
    return all(passed) and overhead <= 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--huge", action="store_true", help="add 100 million replicates")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        name, *job_arguments = json.loads(arguments.job)
        print(json.dumps(JOBS[name](*job_arguments)))
    else:
        sys.exit(not main(arguments.huge))
