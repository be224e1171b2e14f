"""The speed benchmarks' studies, against release 0.1.0 taken from git.

Each version runs in a process of its own, on one core, and the two take turns.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import compound
import joint_bayes
import new_distribution
import weibull
from harness import confined

RELEASE, ROUNDS, MOST = "d1ef6f8", 5, 1.1
HERE = Path(__file__).parent
CASES = {
    "Weibull": (weibull.STUDY, 1_000_000),
    "Weibull as a formula": (weibull.AS_FORMULA, 1_000_000),
    "iw_geometric": (compound.STUDY, 30_000),
    "joint-bayes": (joint_bayes.STUDY, 20_000),
    "the new-distribution example": (new_distribution.STUDY, 400),
}
WORKER = """
import json, sys, time
from harness import ours
for line in sys.stdin:
    study, replicates = json.loads(line)
    began = time.process_time()
    ours(study, replicates).work(replicates)
    print((time.process_time() - began) / replicates, flush=True)
"""


def worker(source: Path) -> subprocess.Popen[str]:
    path = {"PYTHONPATH": os.pathsep.join(map(str, (source, HERE)))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-P", "-c", WORKER], env=os.environ | path, **pipes)


def seconds(process: subprocess.Popen[str], study: dict, replicates: int) -> float:
    print(json.dumps([study, replicates]), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main() -> bool:
    archive = subprocess.check_output(["git", "archive", RELEASE, "mcstudy"], cwd=HERE.parent)
    passed = True
    with tempfile.TemporaryDirectory() as folder, confined(1):
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with worker(HERE.parent) as now, worker(Path(folder)) as then:
            for name, (study, replicates) in CASES.items():
                # The first round compiles, and the best of the rest counts.
                rounds = [
                    [seconds(process, study, count) for process in (now, then)]
                    for count in (3, *[replicates] * ROUNDS)
                ]
                new, old = map(min, zip(*rounds[1:], strict=True))
                passed &= new <= MOST * old
                print(
                    f"{name}, against release 0.1.0\n    {new / old:.2f} times the time (at most "
                    f"{MOST}): {new * 1e6:,.2f} us against {old * 1e6:,.2f} us a replicate: "
                    f"{'ok' if new <= MOST * old else 'SLOWER'}",
                    flush=True,
                )
    return passed
