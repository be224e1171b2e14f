"""The generated code is vectorised, and right on lesser CPUs."""

import json
import os
import platform
import re
import subprocess
import sys

import numpy as np
import pytest

from mcstudy.compiler import native
from mcstudy.numerics import interpolation, philox
from mcstudy.numerics.optimise import lanes
from mcstudy.study.loading import load_study

STUDY = {
    "estimands": ["shape", "scale", "sf(1.5)"],
    "model": {"family": "weibull", "shape": 1.5, "scale": 2},
    "sample": {"n": 8, "censoring": "type1", "time": 1},
}
PROGRAM = f"""
import json
from mcstudy.study.loading import load_study
(found,) = load_study({STUDY!r}).compute(0, [0], 0, 200)
print(json.dumps([found.status.tolist(), {{k: v.tolist() for k, v in found.columns.items()}}]))
"""
on_x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="x86 only")


def start(program, **environment):
    command = [sys.executable, "-c", program]
    return subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def result(process):
    printed, _ = process.communicate()
    assert process.returncode == 0
    return json.loads(printed)


def loops_of(listing):
    """From each label to a later jump back to it. Scalar work before a loop is done only once,
    and has branches of its own on a CPU without AVX-512's masks."""
    jumps = re.finditer(r"\bj\w+\s+(\.?LBB\w+)", listing)
    return "".join(listing[listing.index(f"{jump[1]}:") : jump.start()] for jump in jumps)


@on_x86
@pytest.mark.parametrize("family", ["weibull", "iw_geometric"])
def test_hot_loops_are_vector_code_without_calls(family):
    model = (
        STUDY["model"]
        if family == "weibull"
        else {"family": family, "alpha": 1, "beta": 2, "theta": 0.5}
    )
    study = load_study({"model": model, "sample": {"n": 20}})
    objective, law = study.methods[0][0].estimator.objective, study.cells[0].truth.family
    sources = [lanes.advance(objective.separated()), objective.value.source(batched=True)]
    for source in [
        *sources,
        law._inverse.source(),
        philox.source(),
        interpolation.source(),
    ]:
        listing = native.assembly(source)
        loops = loops_of(listing)
        packed = len(re.findall(r"\bv?(?:mul|add|sub|div|fn?m\w+)pd\b", loops))
        scalar = len(re.findall(r"\bv?(?:mul|add|sub|div|fn?m\w+)sd\b", loops))
        assert packed > 0 and scalar == 0
        assert "call" not in listing


@on_x86
def test_lesser_cpus_give_the_same_results(tmp_path):
    cache = {"MCSTUDY_CACHE": str(tmp_path)}
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", **cache}
    limits = [generic]
    if "+avx2" in native.processor()[1]:
        limits.append(
            {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma", **cache}
        )
    results = [result(process) for process in [start(PROGRAM, **limit) for limit in limits]]
    (here,) = load_study(STUDY).compute(0, [0], 0, 200)
    assert len(set(here.status)) > 1
    for status, columns in results:
        assert status == here.status.tolist()
        for name, values in columns.items():
            np.testing.assert_allclose(values, here.columns[name], rtol=1e-6)
