"""How columns become groups, causes and covariates, and what is refused."""

import json

import numpy as np
import pytest
from pytest import approx

import mcstudy
from mcstudy import InputError
from mcstudy.realdata.reading.labels import names_for
from mcstudy.realdata.reading.lifetimes import read_lifetimes
from mcstudy.realdata.reading.profiles import read_profiles
from mcstudy.symbolic.parser import NAME

ARRHENIUS = "scale=exp(a + b/kelvin)"
POWER = "scale=exp(a + b*log(volts))"


@pytest.mark.parametrize(
    ("values", "names"),
    [
        (["wear", "Oil leak", "seal/O-ring"], ["wear", "Oil_leak", "seal_O_ring"]),
        (["28", "2.5", "-5", "5"], ["Lot_no_28", "Lot_no_2_5", "Lot_no_minus_5", "Lot_no_5"]),
        (["a b", "a_b", "a-b", "a_b_2"], ["a_b_3", "a_b", "a_b_4", "a_b_2"]),
        (["A+", "A-", "+", "*"], ["A", "A_2", "Lot_no", "Lot_no_2"]),
    ],
)
def test_values_get_names(values, names):
    assert names_for(values, "Lot no.") == names


def test_names_are_always_valid_and_distinct():
    rng, letters = np.random.default_rng(0), list("aA1_ -.²é+$")
    for _ in range(200):
        values = list({"".join(rng.choice(letters, rng.integers(1, 4))) for _ in range(8)})
        names = names_for(values, "".join(rng.choice(letters, 2)))
        assert all(map(NAME.fullmatch, names))
        assert len(set(names)) == len(values)


def test_the_json_says_which_value_has_which_name(arrhenius):
    fits = mcstudy.fit(arrhenius, "exponential", group="kelvin")
    (found,) = json.loads(fits.json())
    assert found["groups"]["kelvin_393"] == "393"
    assert list(found["covariance"]) == [f"{name}_scale" for name in found["groups"]]
    assert "kelvin_393 for '393' (12)" in fits.reading


def test_one_value_in_two_spellings():
    data = {"time": [1.5, 2.5, 3.5, 4.5], "lot": ["caf\u00e9", "cafe\u0301", "10", "10.0"]}
    assert list(mcstudy.fit(data, "exponential", group="lot")[0].groups) == ["café", "lot_10"]
    with pytest.warns(UserWarning, match=r"'wear', 'Wear.' differ only"):
        mcstudy.fit(data | {"lot": ["wear", "Wear."] * 2}, "exponential", group="lot")


def test_a_huge_coefficient_is_not_taken_for_an_unidentified_one():
    volts = np.repeat([57.0, 58, 59, 60], 8)
    time = (volts / 57) ** -110 * np.random.default_rng(6).weibull(15, 32)
    fit = mcstudy.fit({"time": time, "volts": volts}, "weibull", formula="scale=a*volts^b")[0]
    assert fit.estimates["a"] > 1e170
    assert abs(fit.estimates["b"] + 110) < 4 * fit.se["b"]


def test_too_many_unknowns_are_refused():
    data = {"time": np.arange(1.5, 61), "lot": np.arange(60) // 6, "volts": np.arange(60) % 3 + 1}
    with pytest.raises(InputError, match=r"30 unknowns.*20"):
        mcstudy.fit(data, "weibull", group="lot", formula=POWER)


def kinds(cells, **options):
    """For each row: its cause, "masked" or "censored"."""
    columns = {"time": np.arange(1.5, len(cells) + 1), "mode": cells} | options.pop("beside", {})
    data = read_lifetimes(columns, cause="mode", **options)
    names = [*data.causes.values, "masked"]
    each = zip(data.causes.codes[data.rows], data.failures, strict=True)
    return [names[code] if failed else "censored" for code, failed in each]


@pytest.mark.parametrize(
    "word",
    ["", None, "0", "none", "NA", "censored", "Suspended", "no failure", "end of test", "OK"],
)
def test_with_no_status_a_blank_or_a_word_is_censored(word):
    assert kinds(["wear", word, "arc", "unknown"]) == ["wear", "censored", "arc", "masked"]


def test_with_a_status_a_blank_failure_is_masked():
    found = kinds(["wear", "", "", "9", "end"], beside={"status": [1, 1, 0, 1, 0]}, masked=9)
    assert found == ["wear", "masked", "censored", "masked", "censored"]


def test_failure_names_the_causes_where_a_value_is_in_doubt():
    with pytest.raises(InputError, match=r"'S' could be a cause.*--failure"):
        kinds(["wear", "S", "arc"])
    assert kinds(["wear", "S", "arc"], failure=["wear", "arc"]) == ["wear", "censored", "arc"]
    assert kinds(["A", "B", "C"]) == ["A", "B", "C"]
    assert kinds(["open", "short"]) == ["open", "short"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["wear", "wear", "arc"], "row 2.*the unit is censored"),
        (["censored", "", "arc"], "row 1.*unit failed"),
    ],
)
def test_a_cause_that_contradicts_the_status_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        kinds(cells, beside={"status": [1, 0, 1]})


@pytest.mark.parametrize(
    ("heading", "name"),
    [("kelvin", "Kelvin"), ("Temp K", "temp_k"), ("Temp K", "tempK"), ("T (K)", "T"), ("x", "x")],
)
def test_a_column_is_found_however_it_is_spaced(arrhenius, heading, name):
    data = arrhenius.rename(columns={"kelvin": heading})
    formula, median = f"scale=exp(a + b/{name})", {"m": f"median({name} = 400)"}
    fit = mcstudy.fit(data, "weibull", formula=formula, estimands=median)[0]
    assert list(fit.estimates) == ["shape", "a", "b", "m"]
    assert fit.estimates["b"] == approx(9493.195, rel=1e-6)
    assert fit.at(**{name: 400}).median() == approx(fit.estimates["m"])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"kelvin": 400}, {}, "cannot identify a and b: it has 1 level of kelvin.*--known b="),
        ({}, {"formula": "acceleration=exp(a + b/kelvin)"}, "cannot identify scale and a"),
        ({}, {"formula": "scale=exp(a + b/kelvn)"}, "did you mean 'kelvin'"),
        ({"B": 1.5}, {}, "b, in a formula, could be a coefficient or the column 'B'"),
        ({}, {"formula": "scale=exp(a + b*event)"}, "no covariate"),
        ({}, {"formula": "scale=exp(d + e/kelvin)"}, "Euler"),
        ({}, {"formula": "scael=exp(a + b/kelvin)"}, "--formula.*'scale'"),
        ({}, {"formula": "exp(a + b/kelvin)"}, "PARAMETER=FORMULA"),
        ({"kelvin": "hot"}, {}, "needs numbers.*--group"),
        ({"kelvin": [None, *range(1, 36)]}, {}, "row 1, column 'kelvin': the value is missing"),
        ({}, {"shared": "shape"}, "add --group"),
        ({}, {"formula": None, "group": "kelvin", "shared": "shap"}, "--shared.*'shape'"),
        ({}, {"known": {"c": 1}}, "known.*'c'"),
        ({}, {"estimands": "quantile(0.1)"}, "say at which"),
        ({}, {"method": "moments"}, "share no parameter"),
    ],
)
def test_refusals(arrhenius, change, options, message):
    with pytest.raises(InputError, match=message):
        mcstudy.fit(arrhenius.assign(**change), "weibull", **{"formula": ARRHENIUS} | options)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"from": [0, 5], "volts": [1, 2]}, "no column 'start'"),
        ({"start": [5, 9], "volts": [1, 2]}, "row 1.*must be 0"),
        ({"start": [0, 5, 5], "volts": [1, 2, 3]}, "row 3.*two steps"),
        ({"start": [0, 5], "volts": [1, None]}, "row 2.*missing"),
        ({"start": [0, 5], "amps": [1, 2]}, "no formula follows.*'amps'"),
    ],
)
def test_a_bad_profile_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read_profiles(columns, ["a", "volts"], encoding=None, decimal=None)


def test_a_step_that_no_unit_reached_identifies_nothing(steps):
    with pytest.raises(InputError, match="1 level of volts"):
        mcstudy.fit(steps[0], "weibull", formula=POWER, steps={"start": [0, 1e4], "volts": [2, 3]})


def test_steps_may_come_in_any_order(steps):
    fit = mcstudy.fit(steps[0], "weibull", formula=POWER, steps=steps[1][::-1])[0]
    assert fit.estimates["b"] == approx(-3.039781, rel=1e-5)


def test_a_doubt_about_a_column_names_the_flag_that_uses_it(causes, groups):
    with pytest.raises(InputError, match="--cause 'cause'"):
        mcstudy.fit(causes, "weibull")
    with pytest.raises(InputError, match="--group 'kind'"):
        mcstudy.fit(groups.rename(columns={"side": "kind"}), "weibull")
