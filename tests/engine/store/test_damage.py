"""One flipped bit in a results folder is announced, or changes nothing; a run then mends it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from engine_studies import contents

import mcstudy
from mcstudy.engine.store.manifest import FORMAT, read_manifest
from mcstudy.engine.store.stored import StoredResults

STUDY = {
    "replicates": 10,
    "model": {"family": "exponential", "scale": 2},
    "sample": {"n": [10, 20]},
}


def flipped(data, bit):
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


@pytest.mark.parametrize("stride", [13, pytest.param(1, marks=pytest.mark.slow)])
def test_any_flipped_bit_of_the_manifest_is_noticed(tmp_path, stride):
    mcstudy.run(STUDY, tmp_path, jobs=1, quiet=True)
    path = tmp_path / "mcstudy.json"
    data, intact = path.read_bytes(), repr(read_manifest(tmp_path))
    # All the bits of the format number and of the checksum's name, which decide what is checked.
    name = 8 * data.index(b'"checksum"')
    for bit in {*range(120), *range(name, name + 80), *range(0, 8 * len(data), stride)}:
        path.write_bytes(flipped(data, bit))
        try:
            assert repr(read_manifest(tmp_path)) == intact
        except mcstudy.InputError as error:
            assert "is damaged: run the study again" in str(error)
    path.write_bytes(data.replace(b"\n", b"\r\n"))
    assert repr(read_manifest(tmp_path)) == intact


@pytest.mark.parametrize(
    ("keep", "name"),
    [
        ("replicates", "replicates/*.parquet"),
        ("summary", "tallies/*.parquet"),
        ("replicates", "cells.parquet"),
        ("replicates", "mcstudy.json"),
    ],
)
def test_damage_is_announced_and_a_run_mends_it(tmp_path, capsys, keep, name):
    study = STUDY | {"keep": keep}
    intact = mcstudy.run(study, tmp_path, jobs=1, quiet=True).summary()
    path = min(tmp_path.glob(name))
    data = path.read_bytes()
    # The cell table ends with its writer's version, which may differ.
    end = data.rindex(b"mcstudy version") - 1 if name == "cells.parquet" else len(data)
    for bit in np.random.default_rng(1).integers(8 * end, size=200):
        path.write_bytes(flipped(data, bit))
        try:
            stored = StoredResults(tmp_path)
        except mcstudy.InputError as error:
            assert name == "mcstudy.json" and "is damaged" in str(error)
        else:
            assert "damaged" in capsys.readouterr().err or name == "mcstudy.json"
            assert stored.partial == ("*" in name)
    pd.testing.assert_frame_equal(
        mcstudy.run(study, tmp_path, jobs=1, quiet=True).summary(), intact
    )
    assert "*" in name or path.read_bytes() == data


@pytest.mark.parametrize("name", ["with_replicates", "with_tallies"])
def test_a_run_brings_format_1_up_to_date_and_keeps_every_part(tmp_path, capsys, name):
    out = shutil.copytree(Path(__file__).parent / "format_1" / name, tmp_path / "out")
    parts = out / name.removeprefix("with_")
    before = contents(parts)
    mcstudy.load(out)
    assert not capsys.readouterr().err
    assert not mcstudy.run(out / "study-as-run.toml", out, jobs=1, quiet=True).partial
    manifest = json.loads((out / "mcstudy.json").read_bytes())
    assert manifest["format"] == FORMAT and manifest["checksum"]
    assert before.items() <= contents(parts).items()


def test_a_changed_true_value_in_format_1_is_announced(tmp_path, capsys):
    out = shutil.copytree(Path(__file__).parent / "format_1/with_replicates", tmp_path / "out")
    data = (out / "mcstudy.json").read_bytes()
    (out / "mcstudy.json").write_bytes(flipped(data, 8 * (data.index(b'"truth": ') + 9)))
    mcstudy.load(out)
    assert "one is damaged" in capsys.readouterr().err
