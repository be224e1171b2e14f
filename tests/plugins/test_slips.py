"""What a plug-in gets wrong, or leaves out, is shown for what it is."""

import pytest

import mcstudy

STUDY = {
    "replicates": 60,
    "model": {"family": "weibull", "shape": 1.5, "scale": 2},
    "sample": {"n": 10},
    "method": {"name": "mine"},
}


@pytest.mark.parametrize("absurd", [(2, -1), (2, 1, 3, 1), {"estimate": 2, "p_value": 1.5}])
def test_impossible_values_are_an_error_of_that_replicate(absurd):
    @mcstudy.method
    def mine(sample):
        return {"scale": absurd if sample.times[0] < 0.3 else (2, 1)}

    rows = mcstudy.run(STUDY, jobs=1, quiet=True).replicates(where={"estimand": "scale"})
    failed = rows[rows.status == "error"]
    assert 0 < len(failed) < len(rows) and failed.estimate.isna().all()
    assert failed.message.str.contains("the order is").all()


def test_an_estimand_that_is_left_out_gets_no_row():
    @mcstudy.method
    def mine(sample):
        return {"scale": sample.times.mean()}

    text = str(mcstudy.run(STUDY, jobs=1, quiet=True).table())
    assert "Bias" in text and "Failed" not in text


def test_a_traceback_from_a_worker_process_shows_the_line(tmp_path):
    source = "import mcstudy\n@mcstudy.method\ndef mine(sample):\n    return sample.typo\n"
    (tmp_path / "mine.py").write_text(source, "utf-8")
    with pytest.raises(mcstudy.InputError, match=r"mine\.py.*\n.*return sample\.typo"):
        mcstudy.run(STUDY | {"plugins": [str(tmp_path / "mine.py")]}, jobs=2, quiet=True)
