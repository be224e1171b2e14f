"""The scripts of docs/batches.md, as they are printed there, under a real Slurm."""

import math
import os
import re
from pathlib import Path

import pytest
from engine_studies import PLUG_IN, fingerprint, plain_rows, write_plug_in_study, write_study
from slurm import running_slurm

import mcstudy
from mcstudy.engine.run.stopping import parse_duration
from mcstudy.engine.store.stored import StoredResults

pytestmark = pytest.mark.slow

PAGE = Path(__file__).parents[3] / "docs/batches.md"
# A task hangs partway if there is a file that says so.
HANGING = """
def fate_of_task():
    task = os.environ.get("SLURM_ARRAY_TASK_ID")
    return f"hang stuck-{task}" if os.path.exists(f"hang-{task}") else ""
"""


def documented(word):
    blocks = re.findall(r"^```\w+\n(.*?)^```", PAGE.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    (block,) = (block for block in blocks if word in block)
    return block


@pytest.fixture(scope="module")
def slurm():
    with running_slurm() as running:
        yield running


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_an_array_that_is_cancelled_and_timed_out_merges_into_the_single_run(slurm, tmp_path):
    source = HANGING + PLUG_IN.replace('os.environ.get("FATE", "")', "fate_of_task()")
    text = write_plug_in_study(tmp_path, source).read_text().replace("300", "2000")
    Path("study.toml").write_text(text)
    single = fingerprint(mcstudy.run("study.toml", "single", jobs=1).folder)
    Path("shards.sh").write_text(documented("#SBATCH --array"))
    submit = documented("--dependency") + "echo $job"
    for task in (2, 3):
        Path(f"hang-{task}").touch()

    job = slurm.shell(submit).split()[-1]
    slurm.wait(Path("stuck-2").exists)
    slurm.shell(f"scancel {job}_2")
    slurm.wait(Path("stuck-3").exists)
    slurm.shell(f"scontrol update JobId={job}_3 TimeLimit=1")  # a minute, which is Slurm's least
    slurm.drain()
    assert slurm.states(job) == {1: "COMPLETED", 2: "CANCELLED", 3: "TIMEOUT", 4: "COMPLETED"}
    assert "shards 2-3 of 4 are missing or unfinished" in Path("merge.log").read_text()
    saved = {}
    for task in (2, 3):
        saved[task] = sum(StoredResults(Path(f"study.shard-{task}-of-4.mcstudy")).finished.values())
        assert 0 < saved[task] < 1000
        assert f"stopped with {saved[task]} " in Path(f"slurm-{job}_{task}.out").read_text()
        Path(f"hang-{task}").unlink()

    job = slurm.shell(submit.replace("--parsable", "--parsable --array=2-3")).split()[-1]
    slurm.drain()
    assert slurm.states(job) == {2: "COMPLETED", 3: "COMPLETED"}
    for task in (2, 3):
        assert f"reusing {saved[task]} stored" in Path(f"slurm-{job}_{task}.out").read_text()
    assert "partial" not in Path("merge.log").read_text()
    assert fingerprint(tmp_path / "study.mcstudy") == single
    assert len(plain_rows(tmp_path / "study.mcstudy")) == 4000


@pytest.mark.parametrize(
    "form", ["30:00", "90:30", "1:30", "1:30:00", "36:0:0", "1-12", "0-36", "1-12:30", "2-3:04:05"]
)
def test_a_time_limit_means_what_it_does_to_slurm(slurm, form):
    job = slurm.shell(f"sbatch --parsable --hold --time={form} --wrap true")
    shown = slurm.shell(f"squeue --noheader --jobs={job} --format=%l; scancel {job}")
    fields = map(int, reversed(re.split("[-:]", shown)))
    seconds = sum(n * unit for n, unit in zip(fields, (1, 60, 3600, 86_400), strict=False))
    assert seconds == 60 * math.ceil(parse_duration(form) / 60)


def test_dask_jobqueue(slurm, tmp_path, monkeypatch):
    pytest.importorskip("dask_jobqueue")
    import dask

    for name in set(os.environ) - set(slurm.environment):
        monkeypatch.delenv(name)
    for name, value in slurm.environment.items():
        monkeypatch.setenv(name, value)
    loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    flags = ["--host 127.0.0.1", "--no-dashboard", "--dashboard-address 127.0.0.1:0"]
    single = fingerprint(mcstudy.run(write_study(tmp_path), "single", jobs=1).folder)
    with dask.config.set(
        {"jobqueue.slurm.scheduler-options": loopback, "jobqueue.slurm.worker-extra-args": flags}
    ):
        exec(documented("SLURMCluster"), {})
    assert fingerprint(tmp_path / "study.mcstudy") == single
