import base64
import io
import re

import numpy as np
import pytest
from matplotlib.image import imread
from simulated import estimates_of, exponential_study, one_cell

from mcstudy import InputError, Results
from mcstudy.records import Block, Status


def page_of(source, folder):
    return Results(source).report(folder / "r.html").read_text(encoding="utf-8")


def test_the_report_is_self_contained_and_gives_replay_commands(tmp_path):
    design = {"title": "<script>", "measures": ("mse",), "aims": "Aim & go"}
    source = exponential_study(rates=[1], sizes=[20, 50], failing=0.02, **design)
    source.folder, source.study_text, source.versions = "out", "# </pre><script>", {"numpy": "9.9"}
    page = page_of(source, tmp_path)
    first = np.flatnonzero(source.estimates[2]["mle"].status)[0] + 1
    assert f"mcstudy replay out --cell 2 --replicate {first}\n" in page
    assert "<script" not in page and "http:" not in page and "https:" not in page
    for text in ("Aim &amp; go", "the method umvue", "mean squared error", "9.9", "seed is 7"):
        assert text in page
    assert "<dt>n</dt><dd>20, 50</dd>" in page
    assert "mcstudy plot out trend --measure mse" in page
    pictures = re.findall(r'<img src="data:image/png;base64,([^"]+)"', page)
    assert len(pictures) == 4
    assert all(imread(io.BytesIO(base64.b64decode(data))).std() > 0.05 for data in pictures)


def test_a_study_in_which_every_fit_failed_still_has_a_report(tmp_path):
    source = one_cell(
        a=estimates_of([Status.ERROR] * 3, {0: "KeyError: <b>"}, estimate=[np.nan] * 3)
    )
    source.folder, source.study_text = "out", '{"seed": 1}'
    page = page_of(source, tmp_path)
    assert "3 error among 3 fits" in page and "KeyError: &lt;b&gt;" in page
    assert "study.json" in page and "<img" not in page


class Repeated:
    """The same block of one cell, over and over."""

    def __init__(self, times):
        self.held = exponential_study([1], [20], ["mle"], 50_000, measures=("mse",))
        self.design, self.times, self.read = self.held.design, times, 0

    def blocks(self, cells=None, columns=None):
        for i in range(self.times):
            self.read += 1
            yield Block(self.design.cells[0], 50_000 * i, self.held.estimates[1])


def test_ten_million_replicates_are_read_once_and_make_a_light_page(tmp_path):
    source = Repeated(200)
    page = page_of(source, tmp_path)
    assert "10,000,000 replicates" in page
    assert len(page) < 300_000
    assert source.read < 210


def test_a_report_is_html(tmp_path):
    with pytest.raises(InputError, match=r"end its name with \.html"):
        Results(exponential_study()).report(tmp_path / "r.pdf")
