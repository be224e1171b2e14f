"""mcstudy run"""

import atexit
import os
import sys
import threading
import time
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from mcstudy.data.inputs import user_path
from mcstudy.errors import InputError

UNFINISHED = 3  # the exit status where results are kept but partial


def command(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="Study files.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The results folder, or with several studies the folder that holds theirs. "
            "[default: the study's name with .mcstudy, here]",
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Workers. [default: every core allowed]")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="R", help="Replaces the study's number of replicates.")
    ] = None,
    max_time: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Stop after 90s, 30m, 2h, or Slurm's 1:30:00 or 1-12, with exit status 3.",
        ),
    ] = None,
    shard: Annotated[
        str | None,
        typer.Option(metavar="I/N", help="Compute the I-th of N shares, for `mcstudy merge`."),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Compute on this Dask scheduler's workers."),
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """Compute what the results folder lacks, and print the main table."""
    began = time.monotonic()
    # Set before NumPy loads: its idle threads would spin on cores that were not asked for.
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from mcstudy.api.results import Results
    from mcstudy.api.running import parse_shard
    from mcstudy.cli.table import print_main_table
    from mcstudy.engine.progress import say
    from mcstudy.engine.run.runner import Options, check_options, run_study
    from mcstudy.engine.run.stopping import parse_duration
    from mcstudy.engine.run.tasks import RunError
    from mcstudy.engine.store.folder import explained, refuse_foreign
    from mcstudy.study.loading import load_study

    limit = None if max_time is None else parse_duration(max_time)
    share = parse_shard(shard)
    folders = _folders(studies, out and user_path(out), share)
    # Every file is checked before any is run, so that a slip in the last costs no night.
    with redirect_stdout(sys.stderr):
        loaded = [load_study(path, replicates) for path in studies]
    for study, folder in zip(loaded, folders, strict=True):
        check_options(study, Options(jobs, scheduler, share))
        with explained(folder):
            refuse_foreign(folder)
    status = 1
    try:
        for at, (study, folder) in enumerate(zip(loaded, folders, strict=True)):
            if len(studies) > 1 and not quiet:
                say(f"{studies[at]} ({at + 1} of {len(studies)})")
            left = None if limit is None else limit - (time.monotonic() - began)
            with redirect_stdout(sys.stderr):  # a plug-in's prints are not results
                ran = run_study(study, folder, Options(jobs, scheduler, share, left, quiet))
            if ran.out_of_time:
                for waiting in studies[at + 1 :]:
                    say(f"{waiting} was not started")
                raise SystemExit(UNFINISHED)
            if share:
                print(f"Shard {share[0]} of {share[1]} is finished, in {folder}")
                continue
            if at:
                print()
            print_main_table(Results(ran.results))
            if not quiet:
                say(f"the results are in {folder}")
        status = 0
    except RunError as error:
        say(f"error: {error}. Finished work is kept: give the same command again")
        raise typer.Exit(1) from None
    except InputError:
        status = 2
        raise
    except (KeyboardInterrupt, SystemExit) as stop:
        status = int(stop.code or 0) if isinstance(stop, SystemExit) else 130
        raise typer.Exit(status) from None
    finally:
        if status:
            atexit.register(_abandon_workers, status)


def _folders(studies: list[Path], out: Path | None, shard: tuple[int, int] | None) -> list[Path]:
    if out is not None and len(studies) == 1:
        return [out]
    suffix = f".shard-{shard[0]}-of-{shard[1]}.mcstudy" if shard else ".mcstudy"
    owners: dict[str, Path] = {}
    for path in studies:
        if (name := path.stem.casefold()) in owners:
            raise InputError(
                f"{owners[name]} and {path} would share the folder {path.stem}{suffix}: "
                "rename one, or run them separately with --out"
            )
        owners[name] = path
    return [(out or Path()) / (path.stem + suffix) for path in studies]


def _abandon_workers(status: int) -> None:
    """A thread still inside a kernel could crash the interpreter as it shuts down."""
    from mcstudy.engine.run.pools import THREAD_NAME

    if any(thread.name == THREAD_NAME for thread in threading.enumerate()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
