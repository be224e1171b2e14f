"""Every path of every command, given wrongly: a message, no traceback, and nothing lost."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import get_type_hints

import pytest
from engine_studies import command, contents, write_study

import mcstudy
from mcstudy.cli.app import app

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX links and modes")

FILES = {
    "data.csv": "time\n1.2\n3.4\n2.2\n5.1\n0.7\n",
    "volts.csv": "time\n1.2\n3.4\n2.2\n5.1\n0.7\n2.6\n",
    "steps.csv": "start,v\n0,1\n2,2\n",
    "estimates.csv": "estimate\n1.1\n0.8\n1.3\n",
    "printed.csv": "n,estimand,measure,printed\n10,shape,bias,0.2\n",
    "layout.toml": '[[table]]\nmeasures = ["bias"]\n',
    "families.toml": '[family.mine]\nparameters = { a = "positive" }\ncdf = "1 - exp(-x / a)"\n',
    "open.toml": '[model]\nfamily = "exponential"\nscale = 1\n'
    '[sample]\ncensoring = "type2"\nn = 5\nfailures = "best"\n',
    "mine.py": "import mcstudy\n@mcstudy.method\ndef mean(s):\n    return s.times.mean()\n",
}
QUICK_PLAN = "--criterion var(scale)+duration --jobs 1 --off 0"
FIT = "fit data.csv --family exponential"
STEPS = "--family exponential --formula scale=exp(a+b*v)"
# A command line that works. The path in braces is the one to get wrong.
READING = {
    "check studies": "check {study.toml}",
    "run studies": "run {study.toml} --out new",
    "status folders": "status {done}",
    "summary folder": "summary {done}",
    "table folder": "table {done}",
    "table study": "table done --study {layout.toml}",
    "plot folder": "plot {done}",
    "report folder": "report {done} --out new.tex",
    "replay source": "replay {done}",
    "compare folder": "compare {done} printed.csv --replicates 10",
    "compare file": "compare done {printed.csv} --replicates 10",
    "merge folders": "merge {done} --out new",
    "clean folder": "clean {done}",
    "fit data": "fit {data.csv} --family exponential",
    "fit define": "fit data.csv --define {families.toml}",
    "fit plugin": FIT + " --method mean --plugin {mine.py}",
    "fit steps": f"fit volts.csv {STEPS} --steps {{steps.csv}}",
    "plan study": "plan {open.toml} " + QUICK_PLAN,
    "censor data": "censor {data.csv} type2 failures=3",
    "censor plugin": "censor data.csv type2 failures=3 --plugin {mine.py}",
    "analyze file": "analyze {estimates.csv} --estimate estimate --truth 1",
}
WRITING = {
    "new file": "new {new.toml}",
    "run out": "run study.toml --replicates 2 --out {new}",
    "summary out": "summary done --out {new.csv}",
    "table out": "table done --out {new.csv}",
    "compare out": "compare done printed.csv --replicates 10 --out {new.csv}",
    "merge out": "merge done --out {new}",
    "fit out": FIT + " --out {new.csv}",
    "fit study": FIT + " --study {new.toml}",
    "censor out": "censor data.csv type2 failures=3 --out {new.csv}",
    "analyze out": "analyze estimates.csv --estimate estimate --truth 1 --out {new.csv}",
}
SLOW_WRITING = {
    "plot out": "plot done --out {new.svg}",
    "report out": "report done --out {new.tex}",
    "report figures": "report done --out other.tex --figures {new}",
    "fit plot": FIT + " --plot-kind cdf --plot {new.svg}",
    "plan out": f"plan open.toml {QUICK_PLAN} --out {{new.csv}}",
    "plan plot": f"plan open.toml {QUICK_PLAN} --plot {{new.svg}}",
    "reproduce out": "reproduce PAPER --replicates 10 --out {new}",
}
each_reading = pytest.mark.parametrize("line", READING.values(), ids=READING)
each_writing = pytest.mark.parametrize(
    "line",
    [pytest.param(line, id=name) for name, line in WRITING.items()]
    + [pytest.param(line, id=name, marks=pytest.mark.slow) for name, line in SLOW_WRITING.items()],
)


def usual(line):
    return line[line.index("{") + 1 : line.index("}")]


def words(line, path=None):
    from mcstudy.papers.catalogue import PAPERS

    line = line.replace("PAPER", next(iter(PAPERS)))
    path = usual(line) if path is None else path
    return [path if word.startswith("{") else word for word in shlex.split(line)]


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="utf-8")
    mcstudy.run(write_study(folder), folder / "done", replicates=20)
    return folder


@pytest.fixture(autouse=True)
def here(prepared, tmp_path, monkeypatch):
    shutil.copytree(prepared, tmp_path / "here")
    monkeypatch.chdir(tmp_path / "here")


@contextmanager
def forbidden(path, mode=0):
    """Root ignores modes, unless this thread lays down the two capabilities that let it."""
    before = path.stat().st_mode
    header, held = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
    if is_root := os.geteuid() == 0:
        if sys.platform != "linux" or (libc := ctypes.CDLL(None)).capget(header, held):
            pytest.skip("root can read and write anything here")
        assert not libc.capset(header, (ctypes.c_uint32 * 6)(held[0] & ~0b110, *held[1:]))
    path.chmod(mode)
    try:
        yield
    finally:
        path.chmod(before)
        if is_root:
            libc.capset(header, held)


def refused(capsys, arguments):
    before = contents(Path())
    status, _, messages = command(capsys, *arguments)
    assert status == 2, (arguments, messages)
    assert "error: " in messages.lower()
    assert before.items() <= contents(Path()).items()
    return messages


def impossible(ending):
    Path(f"loop{ending}").symlink_to(f"loop{ending}")
    return [f"loop{ending}", f"data.csv/inside{ending}", "x" * 300 + ending]


def test_the_walk_leaves_out_no_path():
    found = {
        f"{one.name} {name}"
        for one in app.registered_commands
        for name, kind in get_type_hints(one.callback).items()
        if "Path" in str(kind)
    }
    assert len(found) > 25
    assert found <= READING.keys() | WRITING.keys() | SLOW_WRITING.keys()


@each_reading
def test_an_input_that_is_missing_empty_or_of_another_kind(line, capsys):
    given = Path(usual(line))
    ending = given.suffix
    Path(f"empty{ending}").touch()
    Path(f"folder{ending}").mkdir()
    Path(f"binary{ending}").write_bytes(bytes(range(256)) * 4)
    Path(f"dangling{ending}").symlink_to("nowhere")
    names = ["absent", "empty", "folder", "binary", "dangling", "~nobody-at-all/x", "\udcff"]
    for path in [name + ending for name in names] + impossible(ending):
        if (line, path) != (READING["table study"], "empty.toml"):  # it asks for no other layout
            refused(capsys, words(line, path))
    for path in ("", "done/cells.parquet", "done/replicates", "done/mcstudy.json", os.devnull):
        command(capsys, *words(line, path))  # a few of these are right for some command


@each_reading
def test_an_unreadable_input(line, capsys):
    given = Path(usual(line))
    inside = [given / "mcstudy.json", given / "replicates", *given.glob("replicates/*")]
    for path in [given, *inside] if given.is_dir() else [given]:
        with forbidden(path):
            status, _, messages = command(capsys, *words(line))
        assert status == 2, (path, messages)
        assert given.name in messages


@each_writing
def test_an_output_that_cannot_be_written(line, capsys):
    name = usual(line)
    ending = Path(name).suffix
    for path in impossible(ending):
        refused(capsys, words(line, path))
    Path("shut").mkdir()
    for mode in (0, 0o555):
        with forbidden(Path("shut"), mode):
            assert command(capsys, *words(line, f"shut/{name}"))[0] == 2
    if not line.startswith("new"):  # which writes into a folder that it is given
        Path(name).mkdir() if ending else Path(name).write_text("mine")
        refused(capsys, words(line))


@each_writing
def test_an_output_is_written_through_a_link(line, capsys):
    link, target = Path(usual(line)), Path("elsewhere", usual(line))
    link.symlink_to(target)
    assert command(capsys, *words(line))[0] in (0, 1)
    assert link.is_symlink()
    assert any(target.iterdir()) if target.is_dir() else target.stat().st_size


@each_writing
def test_an_output_with_an_odd_name(line, capsys):
    path = f"~nobody-at-all/a b*[\udcff]{Path(usual(line)).suffix}"
    if sys.platform == "darwin":  # its file names must be UTF-8
        path = path.replace("\udcff", "é")
    status, _, messages = command(capsys, *words(line, path))
    assert status in (0, 1), messages
    assert Path(path).exists()


def test_a_replaced_file_keeps_its_link_and_mode_and_a_protected_one_stays(capsys):
    real, link = Path("real.csv"), Path("link.csv")
    real.write_text("earlier")
    real.chmod(0o600)
    link.symlink_to(real)
    with forbidden(real, 0o400):
        refused(capsys, ["summary", "done", "--out", link])
    assert command(capsys, "summary", "done", "--out", link)[0] == 0
    assert link.is_symlink()
    assert "bias" in real.read_text()
    assert real.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("spelling", ["same", "symlink_to", "hardlink_to"])
@pytest.mark.parametrize(
    "name",
    [name for name in READING if name.split()[0] in "summary table compare fit analyze plan"],
)
def test_no_command_writes_over_what_it_reads(name, spelling, capsys):
    given = Path(usual(READING[name]))
    inside = [given / "mcstudy.json", given / "cells.parquet"]
    for at, path in enumerate(inside if given.is_dir() else [given]):
        if spelling != "same":
            getattr(Path(f"other-{at}"), spelling)(path)
            path = f"other-{at}"
        arguments = [*words(READING[name]), "--format", "csv", "--out", path]
        assert "would overwrite" in refused(capsys, arguments)


def test_censor_keeps_the_complete_data(capsys):
    arguments = words(WRITING["censor out"], "data.csv")
    assert "would overwrite" in refused(capsys, arguments)


def test_nothing_is_written_among_the_replicates(capsys):
    for path in (*Path("done/replicates").iterdir(), "done/replicates/summary.parquet"):
        assert "among the files" in refused(capsys, ["summary", "done", "--out", path])
    assert command(capsys, "summary", "done", "--out", "done/summary.parquet")[0] == 0


def test_a_deleted_working_folder(capsys):
    study = Path("study.toml").absolute()
    Path("gone").mkdir()
    os.chdir("gone")
    os.rmdir("../gone")
    for arguments in (["run", study], ["new"], ["status"], ["check", "study.toml"]):
        assert command(capsys, *arguments)[0] == 2


def in_a_process(arguments, **streams):
    options = {"stderr": subprocess.PIPE, "encoding": "utf-8", "timeout": 600} | streams
    return subprocess.run([sys.executable, "-m", "mcstudy", *arguments], **options)


@contextmanager
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        yield pipe


EVERY = {line.split()[0]: line for line in (SLOW_WRITING | WRITING | READING).values()}


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [*map(words, EVERY.values()), ["list"], ["--help"]], ids=str)
def test_a_closed_pipe(arguments):
    with closed_pipe() as pipe:
        done = in_a_process(arguments, stdout=pipe)
    assert "Traceback" not in done.stderr
    assert "pipe" not in done.stderr.lower()
    assert done.returncode in ((0, 1) if arguments[0] == "reproduce" else (0,))


def test_a_run_goes_on_when_nobody_reads_it():
    shutil.copy("study.toml", "second.toml")
    with closed_pipe() as pipe:
        done = in_a_process(["run", "study.toml", "second.toml"], stdout=pipe, stderr=pipe)
    assert done.returncode == 0
    assert not mcstudy.load("second.mcstudy").partial


@pytest.mark.slow
def test_output_that_is_closed_or_full():
    done = in_a_process(["new"], preexec_fn=lambda: os.close(1))
    assert done.returncode == 2  # study.toml is there
    done = in_a_process(["new", "other"], preexec_fn=lambda: os.close(1))
    assert (done.returncode, done.stderr) == (0, "")
    if os.path.exists("/dev/full"):
        with open("/dev/full", "w") as full:
            done = in_a_process(["--version"], stdout=full)
        assert done.returncode == 2
        assert done.stderr.startswith("error: standard output: No space")


@pytest.mark.slow
def test_redirected_input_and_output_are_not_lost():
    Path("log").write_text("earlier\n")
    Path("stream").symlink_to("/dev/fd/1")
    with open("log", "a") as log:
        in_a_process(["summary", "done", "--format", "csv", "--out", "stream"], stdout=log)
    assert Path("log").read_text().startswith("earlier\ncell,")
    with open("data.csv") as data:
        done = in_a_process(["fit", "-", "--out", "data.csv"], stdin=data)
    assert "would overwrite standard input" in done.stderr
    assert Path("data.csv").read_text() == FILES["data.csv"]


def test_replay_lets_a_plug_ins_own_file_error_through(capsys):
    Path("mine.py").write_text(FILES["mine.py"].replace("s.times.mean()", "open('absent')"))
    text = Path("study.toml").read_text().replace('"mle"', '"mean"')
    Path("study.toml").write_text('plugins = ["mine.py"]' + text)
    with pytest.raises(FileNotFoundError):
        command(capsys, "replay", "study.toml")
