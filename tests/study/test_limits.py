"""Input past a limit is refused before it takes memory or time."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from study_dicts import WEIBULL, content

from mcstudy import limits

# The cap is 1 GB above what a small study needs, and CPU time is capped against a hang.
PROGRAM = """
import json, resource, sys
from mcstudy.errors import InputError
from mcstudy.study.loading import load_study

small, *studies = json.load(sys.stdin)
load_study(small)
with open("/proc/self/statm") as sizes:
    cap = int(sizes.read().split()[0]) * resource.getpagesize() + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
seconds = int(resource.getrusage(resource.RUSAGE_SELF).ru_utime) + 60
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
for study in studies:
    try:
        load_study(study)
        print(json.dumps("accepted"))
    except InputError as error:
        print(json.dumps(str(error)))
"""
THOUSAND = list(range(1, 1001))


def with_cdf(formula, parameters="a"):
    definition = {"parameters": dict.fromkeys(parameters, "positive"), "cdf": formula}
    model = {"family": "f", **dict.fromkeys(parameters, 1)}
    return content(family={"f": definition}, model=model)


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_refusals_under_a_memory_cap(tmp_path):
    (huge := tmp_path / "huge.toml").write_bytes(b"#" * (limits.STUDY_BYTES + 1))
    (deep := tmp_path / "deep.toml").write_text("seed = " + "[" * 100_000 + "]" * 100_000)
    (dotted := tmp_path / "dotted.toml").write_text("a." * 200_000 + "a = 1")
    (digits := tmp_path / "digits.toml").write_text("seed = " + "9" * 1_000_000)
    wide = WEIBULL | {"shape": THOUSAND, "scale": THOUSAND}
    many = WEIBULL | {"shape": THOUSAND}
    curve = [f"sf({time})" for time in THOUSAND]
    levels = {"name": "mle", "level": [k / 1001 for k in THOUSAND]}
    cases = [
        (content(model=wide, sample={"n": THOUSAND}), "1,000,000,000 cells and the limit is"),
        (content(model={f"p{k}": THOUSAND for k in range(99)}), "over 10^18 cells"),
        (content(method=[levels, {"name": "mps"}]), "1,001 methods and the limit is 1,000"),
        (content(model=many, sample={"n": [5, 6]}, method=levels), "2,000,000 pairs"),
        (content(estimands=[*curve, "mean"]), "there are 1,001: the limit is 1,000"),
        (content(model=many, sample={"n": THOUSAND[:9]}, estimands=curve), "is 9,000,000"),
        (content(sample={"n": 10**9}), "must be at most 10,000,000"),
        (content(sample={"n": [10**7 - k for k in THOUSAND]}), "add up to over 50,000,000"),
        (content(model=WEIBULL | {"shape": THOUSAND[:20]}, sample={"n": 10**7}), "accepted"),
        (content(sample={"censoring": "progressive", "removals": "0*999999999"}), "999,999,999"),
        (content(replicates=10**12), "must be at most 4,000,000,000"),
        (content(method={"name": "bayes", "draws": 10**9}), "must be at most 10,000,000"),
        (content(estimands=["9^9^9^9"]), "too large"),
        (with_cdf("(a*x)^9^9^9"), "too large"),
        (with_cdf("(" * 900 + "a*x" + ")" * 900), "nested more than 30 deep"),
        (with_cdf("a*x" + "+x" * 1000), "the limit is 2,000"),
        (with_cdf("1 - exp(-x*a*b*c*d*f*g*h*i*j*k*l)", "abcdfghijkl"), "at most 10 parameters"),
        (str(huge), "huge.toml holds more than the limit"),
        (str(deep), "nested"),
        (str(dotted), "nested"),
        (str(digits), "digits.toml: it is not valid TOML"),
    ]
    studies = json.dumps([content(), *(study for study, _ in cases)])
    ran = subprocess.run(
        [sys.executable, "-c", PROGRAM], input=studies, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    for line, (_, expected) in zip(ran.stdout.splitlines(), cases, strict=True):
        assert expected in json.loads(line)


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs/reference/limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        if name.isupper():
            assert f"| {value:,} |" in page, name
