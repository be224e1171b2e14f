"""The cache of compiled code can cost time, but never a crash or a wrong number."""

import ast
import json
import os
import random
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from mcstudy.compiler import cache
from mcstudy.numerics.streams import Streams

# It needs a numba kernel and programs of our own.
DRAW = """
from mcstudy.numerics.streams import Streams
print(Streams.of("name", 0, 1).exponential(3).tolist())
"""


def start(folder, program=DRAW, **options):
    return subprocess.Popen(
        [sys.executable, "-B", "-c", program],
        env=os.environ | {"MCSTUDY_CACHE": str(folder)},
        stdout=subprocess.PIPE,
        **options,
    )


def result(process):
    printed, _ = process.communicate()
    assert process.returncode == 0
    return json.loads(printed)


def entries(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def flipped(content, bit):
    changed = bytearray(content)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def test_every_flipped_bit_truncation_and_mix_up_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    entry = cache.Entry(b"sources", b"one", ".o")
    entry.write(b"machine code")
    ((path, whole),) = entries(tmp_path).items()
    cache.Entry(b"sources", b"other", ".o").write(b"other code")
    (other,) = set(entries(tmp_path).values()) - {whole}
    damaged = [flipped(whole, bit) for bit in range(8 * len(whole))]
    for content in [*damaged, *(whole[:n] for n in range(len(whole))), whole + b"\0", other]:
        path.write_bytes(content)
        assert entry.read() is None
    path.write_bytes(whole)
    assert entry.read() == b"machine code"


def test_a_shared_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    expected = Streams.of("name", 0, 1).exponential(3).tolist()
    folder = tmp_path / "cache"
    assert [result(process) for process in [start(folder), start(folder)]] == [expected] * 2
    whole = entries(folder)
    assert {path.suffix for path in whole} == {".o", ".kernel"}
    written = [path.stat().st_mtime_ns for path in whole]
    assert result(start(folder)) == expected
    assert [path.stat().st_mtime_ns for path in whole] == written  # so the cache was used

    bits = random.Random(1)
    damaged = {path: flipped(code, bits.randrange(8 * len(code))) for path, code in whole.items()}
    for path, content in damaged.items():
        path.write_bytes(content)
    assert result(start(folder)) == expected
    rebuilt = entries(folder)
    assert rebuilt.keys() == whole.keys() and not rebuilt.items() & damaged.items()

    (tmp_path / "file").touch()
    assert result(start(tmp_path / "file" / "cache")) == expected


def test_an_edit_to_a_constant_in_another_folder_reaches_the_kernel(tmp_path):
    package = shutil.copytree(cache.PACKAGE, tmp_path / "mcstudy")
    (package / "far" / "away").mkdir(parents=True)
    (package / "between.py").write_text("from mcstudy.far.away import constants\n")
    (package / "scaling.py").write_text(
        "from mcstudy.between import constants\n"
        "from mcstudy.compiler.jit import kernel\n"
        "scaled = kernel(lambda x: constants.FACTOR * x)\n"
    )
    program = "from mcstudy.scaling import scaled; print(scaled(7))"
    for factor in (2, 3):
        (package / "far" / "away" / "constants.py").write_text(f"FACTOR = {factor}\n")
        assert result(start(tmp_path / "cache", program, cwd=tmp_path)) == 7 * factor
    assert len(entries(tmp_path / "cache")) == 2


def imported_by(source):
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{source}: write the import in full, from mcstudy"
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", sorted(p.name for p in cache.PACKAGE.glob("[a-z]*/")))
def test_the_hash_covers_every_import_that_python_sees(package):
    for source in (cache.PACKAGE / package).rglob("*.py"):
        covered = cache.dependencies([source])
        for name in (name for name in imported_by(source) if name.startswith("mcstudy.")):
            try:
                spec = find_spec(name)
            except ModuleNotFoundError:  # a name inside a module
                continue
            assert spec is None or Path(spec.origin) in covered, (source, name)
