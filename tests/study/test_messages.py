"""What a user reads after a slip."""

import pytest
from engine_studies import command
from study_dicts import WEIBULL, load

from mcstudy.errors import InputError
from mcstudy.study.loading import load_study

TEXT = """title = "Schätzer"
seed = 7
[[model]]
family = "weibull"
shape = 1.5
scale = 2
[[sample]]
n = 20
[[sample]]
n = 50
censoring = "type2"
failures = 40
[[method]]
name = "mle"
"""


def family(**keys):
    definition = {"parameters": {"a": "positive"}, **keys}
    return {"family": {"f": definition}, "model": {"family": "f", "a": 1}}


def sample(**keys):
    return {"sample": keys}


def method(name="mle", **keys):
    return {"method": {"name": name, **keys}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": None}, "there is no model: add [[model]]"),
        ({"method": "mle"}, "method is 'mle' but must be a table: start it with the line [[me"),
        ({"family": "weibull"}, "or choose one with family = ... under [[model]]"),
        ({"level": 95}, "level is 95 but must be between 0 and 1"),
        ({"replicates": 0}, "replicates is 0 but must be at least 1"),
        ({"seed": 10**400}, "a whole number has over 300 digits"),
        ({"title": 3}, "title is 3 but must be text in quotes"),
        ({"reference": "mps"}, "reference: unknown method 'mps': choose from mle"),
        (
            {"measures": ["abias"]},
            "measures: unknown measure 'abias': write bias for the mean error",
        ),
        ({"measures": ["risk"]}, "'risk' needs a loss"),
        ({"table": {"rows": ["m"]}}, "table[1].rows: unknown factor 'm'"),
        ({"table": {"seed": 1}}, "table[1].seed belongs at the top of the file"),
        (
            {"target_mcse": {"measure": "bias", "mcse": 0.1, "max_replicates": 9}},
            "target_mcse.max_replicates is 9 but replicates is 40",
        ),
        ({"model": WEIBULL | {"family": "weibul"}}, "did you mean 'weibull'?"),
        ({"model": WEIBULL | {"scale": None}}, "model[1]: weibull needs a value for scale"),
        ({"model": WEIBULL | {"shape": -1}}, "model[1].shape is -1 but must be positive"),
        ({"model": WEIBULL | {"alpha": 1}}, "of weibull 'alpha': choose from shape, scale"),
        ({"model": WEIBULL | {"n": 20}}, "model[1].n belongs under [[sample]]"),
        ({"model": WEIBULL | {"Shape": 1}}, "model[1].shape is given twice"),
        ({"model": {"shape": 1}}, "model[1]: name its family"),
        ({"model": {"generator": "g"}}, 'name its file at the top, as in plugins = ["mine.py"]'),
        (sample(), "sample[1].n is missing"),
        (sample(n=[]), "sample[1].n is an empty list"),
        (sample(n=20.5), "sample[1].n is 20.5 but must be a whole number"),
        (sample(n=20, failures=5), 'sample[1].failures does not go with censoring = "none"'),
        (sample(n=20, seed=5), "sample[1].seed belongs at the top of the file"),
        (sample(n=20, censoring="type2", r=5), "unknown key 'r': choose from n, failures"),
        (sample(n=20, censoring="random", censored=20), "a fraction from 0 to 1, such as 0.2"),
        (
            sample(n=30, censoring="progressive", removals="0*9, 10"),
            "sample[1].n is 30 but the removals make it 20",
        ),
        (sample(censoring="progressive", removals="0^9 10"), 'as in "0*9, 10"'),
        (method("mlee"), "method[1].name: unknown method 'mlee': did you mean 'mle'?"),
        (method(None, label="a"), "method[1].name is missing"),
        (method(interval="boot"), "method[1].interval: unknown interval 'boot': did you mean"),
        (method(replicates=5), "method[1].replicates belongs at the top of the file"),
        (method(known=["shap"]), "did you mean 'shape'?"),
        (method(known=["shape", "scale"]), "method[1].known leaves no parameter to estimate"),
        (method(family="exponential"), "add estimands that both have"),
        (method("region"), "method[1] (region) cannot be used: it needs the exponential2 family"),
        (method("region"), "This is in cell 1: family = weibull"),
        (method("bayes", prior="gamma(1)"), 'write "gamma(shape, rate)"'),
        ({"estimands": ["shap"]}, "unknown name 'shap': did you mean 'shape'?"),
        ({"estimands": ["2shape"]}, "write * to multiply"),
        ({"estimands": [" "]}, "estimands: one of them is blank"),
        ({"estimands": ["quantile(2)"]}, "'quantile(2)' is nan at shape = 1.5, scale = 2"),
        ({"estimands": [{"a": "mean"}, {"a": "median"}]}, "'a' names two formulas"),
        (family(cdf="exp(-a*x)"), "f is not a distribution at a = 1: the cdf falls"),
        (family(cdf="1 - exp(-a*t)"), "family.f.cdf: unknown name 't': choose from a, x"),
        (family(pdf="exp(-a*x)"), "its pdf integrates to 0.678886626, not to 1"),
    ],
)
def test_a_slip_is_named_with_its_place(changes, message):
    with pytest.raises(InputError) as refusal:
        load(**changes)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("failures = 40", "failures = 60", "sample[2].failures is 60 but n is 50\n"),
        ("seed", "replicate", "unknown key 'replicate': did you mean 'replicates'?\n"),
        ('"weibull"', "“weibull”", "line 4 has '“', which is a smart quote"),
        ('"weibull"', '"weibull”', "line 4 has '”', which is a smart quote"),
        ('"weibull"', "‘weibull’", "line 4 has '‘', which is a smart quote"),
        ("shape = ", "shape\u00a0= ", "line 5 has '\\xa0', which is a special space"),
        ("= 1.5", "= −1.5", "line 5 has '−', which is a typographic dash"),
        ('"weibull"', "weibull", "line 4 is not valid TOML (invalid value): family = weibull"),
        ("1.5", "1,5", "line 5 is not valid TOML"),
        ("[[sample]]", "[sample]", "line 9 is not valid TOML"),
    ],
)
def test_the_command_names_the_file_and_exits_with_2(tmp_path, capsys, old, new, message):
    path = tmp_path / "study.toml"
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    status, output, errors = command(capsys, "check", path)
    assert (status, output) == (2, "")
    assert errors.startswith(f"error: {path}: {message}")


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        b"\xfe\xff" + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.upper().replace("SCHÄTZER", "Schätzer").encode(),
        TEXT.title().encode(),
        f"# “quotes” in a comment\n{TEXT}".encode(),
    ],
    ids=range(10),
)
def test_a_file_saved_or_typed_another_way_is_the_same_study(tmp_path, saved):
    (tmp_path / "plain.toml").write_text(TEXT, encoding="utf-8")
    (tmp_path / "other.toml").write_bytes(saved)
    assert load_study(tmp_path / "other.toml").design == load_study(tmp_path / "plain.toml").design
