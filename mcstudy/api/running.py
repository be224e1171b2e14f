"""Running a study, and opening its results."""

import os
import re
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.data.inputs import user_path
from mcstudy.engine.store.stored import StoredResults
from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.api.results import Results

_MOST_SHARDS = 100_000


def run(
    path_or_dict: str | os.PathLike[str] | dict[str, Any],
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    *,
    replicates: int | None = None,
    max_time: float | str | None = None,
    shard: str | None = None,
    scheduler: Any = None,
    quiet: bool = False,
) -> "Results":
    """Compute what the folder `out` lacks of a study, and return the results.

    path_or_dict: a study file, or a dict with the same keys.
    out: the results folder. By default a temporary one, which lasts as long as the results.
    jobs: workers on this machine. By default, every core that this process may use.
    replicates: replaces the study's own number.
    max_time: stop after these seconds, or a time such as "2h", and return partial results.
    shard: "I/N" computes the I-th of N equal shares, for `mcstudy merge` to join.
    scheduler: the address of a Dask scheduler, or a Dask client, to compute on.
    quiet: show warnings only, and no progress.

    On Ctrl-C the finished work is saved in `out` before KeyboardInterrupt is raised.
    """
    from mcstudy.api.results import Results
    from mcstudy.engine.run.runner import Options, run_study
    from mcstudy.engine.run.stopping import parse_duration
    from mcstudy.study.loading import load_study

    seconds = None if max_time is None else parse_duration(max_time)
    options = Options(jobs, scheduler, parse_shard(shard), seconds, quiet, temporary=out is None)
    study = load_study(path_or_dict, replicates)
    if out is not None:
        return Results(run_study(study, user_path(out), options).results)
    folder = Path(tempfile.mkdtemp(prefix="mcstudy-"))
    try:
        stored = run_study(study, folder, options).results
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(stored, _remove, folder, os.getpid())
    return Results(stored)


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # not a forked child, as it exits
        shutil.rmtree(folder, ignore_errors=True)


def load(dir: str | os.PathLike[str]) -> "Results":
    """Open a results folder, finished or not. No plug-in is run."""
    from mcstudy.api.results import Results

    return Results(StoredResults(user_path(dir)))


def parse_shard(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
    if not match or not 1 <= int(match[1]) <= int(match[2]) <= _MOST_SHARDS:
        raise InputError(
            f"the shard is '{str(text)[:40]}': write I/N, with I from 1 to N "
            f"and N at most {_MOST_SHARDS:,}, as in 3/10"
        )
    return int(match[1]), int(match[2])
