"""Past a limit the refusal is clear, and comes before the memory would be asked for."""

import json
import os
import subprocess
import sys

import pytest
from engine_studies import weibull

# The cap leaves 500 MB above what the imports take: an array of any of these sizes needs more.
PROGRAM = """
import json, resource, sys
import mcstudy

def refusal(study):
    try:
        mcstudy.run(study, "out", jobs=1, quiet=True)
    except mcstudy.InputError as error:
        return str(error)

studies = json.load(sys.stdin)
refusal(studies[0])
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 500_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
print(json.dumps([refusal(study) for study in studies]))
"""
THOUSAND = list(range(2, 1002))


def model(**values):
    return {"model": {"family": "weibull", "shape": 1.5, "scale": 2, **values}}


def family(cdf):
    definition = {"parameters": {"a": "positive"}, "cdf": cdf}
    return {"family": {"mine": definition}, "model": {"family": "mine", "a": 1}}


CASES = [
    (model(shape=THOUSAND[:200]) | {"replicates": 4 * 10**9}, "the disk has"),
    (model(shape=THOUSAND, scale=THOUSAND) | {"sample": {"n": THOUSAND}}, "1,000,000,000 cells"),
    ({"sample": {"censoring": "progressive", "removals": "0*999999999"}}, "10,000,000"),
    ({"sample": {"n": 10**12}}, "10,000,000"),
    ({"replicates": 10**30}, "4,000,000,000"),
    ({"method": {"name": "bayes", "draws": 10**10}}, "10,000,000"),
    ({"method": {"name": "mle", "interval": "bootstrap", "resamples": 10**10}}, "10,000,000"),
    (model(shape="9^9^9^9"), "too large"),
    (family("1 - exp(-x * a * 9^9^9^9)"), "too large"),
    (family("(" * 900 + "x" + ")" * 900), "nested more than 30"),
    (family("x + " * 5000 + "a"), "2,000"),
]


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_refusals_under_a_memory_cap(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        input=json.dumps([weibull(**changes) for changes, _ in CASES]),
        capture_output=True,
        encoding="utf-8",
        cwd=tmp_path,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    for message, (_, expected) in zip(json.loads(done.stdout), CASES, strict=True):
        assert expected in message
    assert os.listdir(tmp_path) == []
