"""What runs on a Dask worker."""

import hashlib
import pickle
import threading
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import mcstudy
from mcstudy.engine.run.processes import Children
from mcstudy.engine.run.tasks import Outcome, WorkerDied, perform

_children = Children()
_unbundling = threading.Lock()


@cache
def installed() -> str:
    """With a hash of the source, since two installs from git may share a version number."""
    package, digest = Path(mcstudy.__file__).parent, hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        # Not the examples, which only a wheel holds, nor an editor's hidden files.
        if not name.startswith("_studies/") and "/." not in f"/{name}":
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"mcstudy {mcstudy.__version__} (source {digest.hexdigest()[:8]})"


def entry_point() -> Callable[..., Any]:
    """A function that performs a task; or says, as text, what the worker has in place of ours.

    Being nested it is pickled whole, and its arguments are bytes, so that a worker or scheduler
    with any mcstudy or none can unpickle it. With no arguments it only checks.
    """
    ours = installed()

    def mcstudy_task(*arguments: Any) -> Any:
        try:
            from mcstudy import __version__
        except ImportError:
            return "no mcstudy"
        try:
            from mcstudy.engine.run.remote import installed, perform_pickled
        except ImportError as error:
            return f"a different or incomplete mcstudy {__version__} ({error})"
        if installed() != ours:
            return installed()
        return perform_pickled(*arguments) if arguments else None

    return mcstudy_task


def perform_pickled(bundle: bytes, task: bytes, in_child: bool) -> Outcome | Exception:
    """A plug-in gets a child process: Dask would take its crash to one worker after another."""
    try:
        if in_child:
            return _children.perform(bundle, pickle.loads(task))
        with _unbundling:
            study = _study(bundle)
        return perform(study, pickle.loads(task))
    except (WorkerDied, ImportError) as error:  # the run explains these, so Dask need not log them
        return error


@lru_cache(maxsize=4)
def _study(bundle: bytes) -> Any:
    from mcstudy.study.loading import unbundle

    return unbundle(bundle)
