"""The cores and the memory that this process and its children may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

from mcstudy.errors import InputError

_MOST_JOBS = 4096
_GROUPS = Path("/sys/fs/cgroup")


def count_jobs(jobs: int | None) -> int:
    """`jobs`, or the cores that affinity, a container's quota and Slurm leave to this process."""
    if jobs is None or jobs == -1:
        from joblib import cpu_count

        allotted = os.environ.get("SLURM_CPUS_PER_TASK", "")
        cores = cpu_count()
        return max(1, min(cores, int(allotted))) if allotted.isdecimal() else cores
    if isinstance(jobs, bool) or not hasattr(jobs, "__index__") or not 1 <= jobs <= _MOST_JOBS:
        raise InputError(
            f"jobs is {jobs!r}: give a whole number from 1 to {_MOST_JOBS}, "
            "or leave it out to use every core"
        )
    return int(jobs)


def allowed_bytes() -> float:
    """The least of the machine's memory, a container's limit and Slurm's; infinite if unknown."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # cgroups 2, and 1
        with suppress(ValueError, OSError):
            limits.append(int((_GROUPS / name).read_text(encoding="ascii")))
    per_node, per_core, cores = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_PER_TASK")
    )
    limits.append((per_node or per_core * max(1, cores)) << 20)
    return min(limit for limit in limits if limit > 0)
