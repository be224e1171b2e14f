"""Plug-ins in files, scripts and notebooks: workers, edits and replays."""

import subprocess
import sys
from pathlib import Path

import pytest
from engine_studies import command, count_fits
from pandas.testing import assert_frame_equal
from study_dicts import content, load

import mcstudy
from mcstudy.engine.store.stored import StoredResults
from mcstudy.errors import InputError
from mcstudy.plugins.fingerprint import fingerprint

SOURCE = """
import numpy as np
from scipy.stats import norm

import mcstudy
import neighbour

WEIGHT = 1.0


@mcstudy.scheme
def clock(lifetimes, rng):
    end = rng.uniform(3, 4)
    return np.minimum(lifetimes, end), lifetimes <= end


@mcstudy.method
def weighted(sample):
    if sample.times[0] < 0.1:
        raise ValueError("too early")
    return {"scale": WEIGHT * sample.times.mean() + norm.rvs()}


@mcstudy.method
def helped(sample):
    return {"scale": neighbour.centre(sample.times)}
"""
NEIGHBOUR = "def centre(times):\n    return times.mean()\n"
STUDY = """
replicates = 40
plugins = ["mine.py"]
model = { family = "weibull", shape = 1.5, scale = 2 }
sample = [{ n = 12 }, { n = 12, censoring = "clock" }]
method = { name = ["mle", "weighted", "helped"] }
"""


@pytest.fixture
def study():
    (folder := Path("work")).mkdir()
    for name, text in (("mine.py", SOURCE), ("neighbour.py", NEIGHBOUR), ("study.toml", STUDY)):
        (folder / name).write_text(text)
    return folder / "study.toml"


def edit(name, old, new):
    text = (path := Path("work", name)).read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def run(study, out="out", jobs=1):
    return mcstudy.run(study, out, jobs, quiet=True).replicates()


def test_an_edit_recomputes_only_what_it_produced(study, monkeypatch):
    fits = count_fits(monkeypatch)

    def recomputed(*change):
        edit(*change)
        fits()
        run(study)
        # One replicate may be computed just to compile the kernels.
        return {label: count // 40 for label, count in fits().items() if count >= 40}

    before = run(study)
    assert recomputed("mine.py", "WEIGHT = 1.0", "# A comment.\nUNUSED = 3\nWEIGHT = 1.0") == {}
    assert recomputed("mine.py", "WEIGHT = 1.0", "WEIGHT = 2.0") == {"weighted": 2}
    assert recomputed("neighbour.py", "mean()", "max()") == {"helped": 2}
    assert recomputed("mine.py", "end = rng", "end = 0 + rng") == dict.fromkeys(
        ["mle", "weighted", "helped"], 1
    )
    # The edited scheme was given the random numbers that it had before.
    assert_frame_equal(run(study).query("method == 'mle'"), before.query("method == 'mle'"))


def test_replay_lets_an_exception_through_and_notices_an_edit(study, capsys):
    rows = run(study).query("cell == 2 and method == 'weighted'")
    failed, fine = (rows.query(f"status == '{s}'")["replicate"].iloc[0] for s in ("error", "ok"))

    def replay(replicate, *options):
        return command(capsys, "replay", "out", "--cell", 2, "--replicate", replicate, *options)

    assert replay(fine)[1].endswith("Equal to what is stored.\n")
    with pytest.raises(ValueError, match="too early"):
        replay(failed)
    assert "withdrawn" in capsys.readouterr().out
    assert replay(failed, "--method", "mle")[0] == 0
    edit("mine.py", 'raise ValueError("too early")', "print('mended')")
    _, output, errors = replay(failed)
    assert "Equal to what is stored: mle, helped." in output
    assert "has changed since the run: weighted." in output
    assert errors == "mended\n"
    Path("work/mine.py").unlink()
    assert "cannot be loaded again" in replay(fine)[2]


def test_replay_says_when_a_plug_in_does_not_repeat_itself(study, capsys):
    edit("mine.py", "norm.rvs()", "np.random.default_rng().random()")
    edit("mine.py", "< 0.1", "< 0")
    run(study)
    assert "keeps state between calls: weighted." in command(capsys, "replay", "out")[1]


SCRIPT = """
import numpy as np
import mcstudy

@mcstudy.generator
def line(rng, slope, n):
    x = rng.normal(size=n)
    return x, slope * x + rng.normal(size=n)

@mcstudy.method
def ols(data):
    return np.polyfit(*data, 1)[0]

@mcstudy.measure
def above(estimate, truth):
    return estimate > truth

study = {
    "model": {"generator": line, "slope": 2}, "sample": {"n": 9}, "method": {"name": ols},
    "estimands": ["slope"], "measures": [above], "replicates": 300,
}
"""


def keys(folder):
    cells = StoredResults(folder).design.cells
    return [(cell.key, method.key) for cell in cells for method in cell.methods]


def test_two_workers_in_another_process_give_what_one_does_here(study):
    # With no `if __name__ == "__main__"`, as scripts are usually written.
    runs = "mcstudy.run(study, 'script', 2)\nmcstudy.run('work/study.toml', 'file', 2)"
    Path("script.py").write_text(SCRIPT + runs)
    ran = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    exec(SCRIPT, notebook := {"__name__": "__main__"})
    for source, folder in ((notebook["study"], "script"), (study, "file")):
        assert_frame_equal(run(source, f"{folder}-1"), mcstudy.load(folder).replicates())
        assert keys(folder) == keys(f"{folder}-1")  # so either could resume the other


CELL = """
import dataclasses, functools
import numpy as np
from scipy import interpolate, stats

TABLE = np.array([1.0, 2.0])
LAW = stats.gamma(3)
CURVE = interpolate.CubicSpline([0, 1], [4, 5])

@dataclasses.dataclass
class Rule:
    _power = 6
    def apply(self, x): return x ** self._power

@functools.cache
def cached(x): return x + 7

def outer(k):
    def inner(x): return k * x
    return inner

closure, vectorised = outer(8), np.vectorize(lambda x: x - 9)

def unrelated(): return 10

def mine(sample, shift=11):
    parts = [cached(v) for v in TABLE]
    return LAW.mean(), CURVE(0), Rule().apply(2), closure(1), vectorised(shift), parts, 12
"""


def identity(cell):
    exec(cell, notebook := {"__name__": "__main__"})
    before = fingerprint(notebook["mine"])
    notebook["mine"](None), notebook["np"].random.random()
    assert fingerprint(notebook["mine"]) == before
    return before


@pytest.mark.parametrize("number", ["2.0", "(3)", " 5]", " 6", " 7", "(8)", " 9", "=11", " 12"])
def test_an_edit_to_anything_that_a_notebooks_function_uses_is_noticed(number):
    assert CELL.count(number) == 1
    assert identity(CELL.replace(number, f"{number[0]}99{number[1:]}")) != identity(CELL)


def test_running_a_cell_again_or_editing_something_else_is_no_edit():
    assert identity("\n# Moved down.\n" + CELL.replace("10", "99")) == identity(CELL)


def test_a_module_imported_inside_the_function_counts(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)

    def late(sample):
        import late_helper

        return late_helper.VALUE

    found = set()
    for value in (1, 2):
        Path("late_helper.py").write_text(f"VALUE = {value}")
        found.add(fingerprint(late))
    assert len(found) == 2


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "plugins: cannot read"),
        ("def f(:", "SyntaxError"),
        ("import absent_module", "line 1, in <module>"),
        ("def f(sample): pass", "declares no plug-in: put @mcstudy.method"),
        ("import mcstudy\n@mcstudy.measure\ndef mse(estimate): pass", "a built-in one's name"),
        ("import mcstudy\nmcstudy.run({'plugins': 'mine.py'})", "runs its own study"),
    ],
)
def test_a_faulty_file_is_explained(source, message):
    if source:
        Path("mine.py").write_text(source)
    with pytest.raises(InputError) as refusal:
        load(plugins=["mine.py"])
    assert message in str(refusal.value)


def test_numbas_own_cache_does_not_break_the_next_run():
    source = "@mcstudy.method\n@numba.njit(cache=True)\ndef one(sample, rng): return 1.0, 2.0"
    Path("mine.py").write_text(f"import mcstudy, numba\n{source}")
    for _ in range(2):
        found = load(plugins="mine.py", method={"name": "one"}).compute(0, [0], 0, 1)[0]
        assert found.columns["estimate"].tolist() == [[1], [2]]


def test_a_files_plug_ins_do_not_leak_into_other_studies(study):
    load(plugins="work/mine.py", method={"name": "helped"})
    with pytest.raises(InputError, match="unknown method 'helped'"):
        mcstudy.run(content(method={"name": "helped"}))
