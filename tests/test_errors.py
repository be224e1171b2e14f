"""An unknown technique gets the one that means the same, and never one that is only spelt alike."""

import pytest

from mcstudy.errors import InputError
from mcstudy.study.loading import load_study

MODEL = {"family": "weibull", "shape": 1.5, "scale": 2}


def message(sample=None, **method):
    with pytest.raises(InputError) as caught:
        load_study({"model": MODEL, "sample": {"n": 10} | (sample or {}), "method": method})
    return str(caught.value)


MEANT = """ML:mle MPSE:mps OLS:ls LSE:ls WLSE:wls CVME:cvm CRVME:cvm ADE:ad PCE:percentile
MME:moments LME:lmoments L-moments:lmoments mlee:mle lindly:lindley precentile:percentile
RTADE:rad RADE:rad LTADE:lad AD2LE:ad2l MSADE:msad MSALDE:msald KE:kolmogorov MRR:rrx
KM:kaplan-meier"""


@pytest.mark.parametrize("pair", MEANT.split())
def test_an_abbreviation_or_a_slip_gets_our_name(pair):
    written, ours = pair.split(":")
    assert message(name=written).endswith(f"did you mean '{ours}'?")


@pytest.mark.parametrize("name", ["gls", "amle", "mmle", "tlmoments", "pwm", "ad2r", "blue", "sem"])
def test_another_method_is_not_offered(name):
    assert "choose from mle" in message(name=name)


def test_intervals_schemes_and_losses():
    assert "did you mean 'bootstrap'?" in message(name="mle", interval="boot-p")
    assert "did you mean 'wald'?" in message(name="mle", interval="ACI")
    assert "choose from" in message(name="mle", interval="bootstrap-n")
    assert "did you mean 'ranked_set'?" in message({"censoring": "RSS"}, name="mle")
    assert "did you mean 'progressive'?" in message({"censoring": "progresive"}, name="mle")
    for scheme in ("type3", "hybrid3", "progressive_hybrid2"):
        assert "choose from" in message({"censoring": scheme}, name="mle")
    assert "did you mean 'entropy(p)'?" in message(name="bayes", loss="GELF(1)")
    assert "choose from" in message(name="bayes", loss="mlinex(1)")
