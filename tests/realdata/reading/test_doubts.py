"""No column or row that changes the meaning of the data is dropped, whatever it is called."""

import numpy as np
import pandas as pd
import pytest

from mcstudy.errors import InputError
from mcstudy.realdata.reading.lifetimes import read_lifetimes

pytestmark = pytest.mark.filterwarnings("error")
rng = np.random.default_rng(5)
N = 24
TIME = np.round(5 + 30 * rng.weibull(2, N), 1)
EVENT = rng.permutation(np.arange(N) % 3 > 0).astype(int)
SHARE, OTHER = rng.uniform(0, 0.9, N), np.round(5 + 30 * rng.weibull(2, N), 1)
COUNTS = rng.integers(1, 9, N)
PLAIN = {"time": TIME, "event": EVENT}


def text(columns):
    return pd.DataFrame({k: pd.Series(v) for k, v in columns.items()}).to_csv(index=False)


def labels(failed, censored):
    return np.where(EVENT, rng.choice(failed, N), censored)


def failed_times(source, **options):
    data = read_lifetimes(source, **options)
    return data.time[data.failures > 0].tolist()


RIGHT = sorted(TIME[EVENT == 1])
# By kind: the other columns, the column in doubt, and the flag that its refusal offers.
MEANINGFUL = {
    "entry": (PLAIN, np.round(SHARE * TIME, 1), "--entry"),
    "whole entry": (PLAIN, np.floor(SHARE * TIME).astype(int), "--entry"),
    "entry, some from new": (PLAIN, np.round(SHARE * TIME, 1) * (COUNTS > 3), "--entry"),
    "entry, some blank": (PLAIN, np.where(COUNTS > 3, SHARE * TIME, np.nan), "--entry"),
    "entry with a slip": (PLAIN, np.r_[99, (np.sqrt(SHARE) * TIME)[1:]], "--entry"),
    "exit": (PLAIN, TIME + OTHER / 3, "--entry 'time'"),
    "counts": (PLAIN, COUNTS, "--count"),
    "counts alone": ({"time": TIME}, COUNTS, "--count"),
    "lower": ({"time": 10 * np.ceil(TIME / 10)}, 10 * np.ceil(TIME / 10) - 10, "--lower"),
    "upper": ({"time": TIME}, np.where(EVENT, TIME + 5, np.nan), "--upper"),
    "infinite upper": ({"time": TIME}, np.where(EVENT, TIME + 5, np.inf), "--upper"),
    "flag": ({"time": TIME}, 1 - EVENT, "--failure"),
    "yes and no": ({"time": TIME}, labels(["nein"], "ja"), "--failure"),
    "modes": ({"time": TIME}, labels(["Lager", "Dichtung"], "läuft noch"), "--event"),
    "shorter list": ({"time": TIME}, OTHER[:9], "--censored-times"),
    "longer list": ({"time": TIME[:9]}, OTHER, "--censored-times"),
    "shorter whole list": ({"time": TIME}, OTHER[:9].round(), "--censored-times"),
    "kinds": (PLAIN, labels(["exact", "left-censored"], "right-censored"), "--left"),
}
# A covariate could look just like these.
POSSIBLY = {
    "early entry": (PLAIN, np.round(SHARE * 4, 2), "--entry"),
    "large counts": (PLAIN, 100 + 37 * COUNTS, "--count"),
    "unknown modes": ({"time": TIME}, labels(["laakeri", "tiiviste"], "ehjä"), "--event"),
    "modes or blank": ({"time": TIME}, labels(["laakeri", "tiiviste"], ""), "--event"),
    "marks": ({"time": TIME}, labels([""], "*"), "--event"),
    "equal lists": ({"time": TIME}, OTHER, "--censored-times"),
}


@pytest.mark.parametrize("kind", MEANINGFUL)
@pytest.mark.parametrize("options", [{}, {"time": "time"}], ids=["bare", "explicit"])
def test_content_alone_stops_the_reading(kind, options):
    others, column, flag = MEANINGFUL[kind]
    with pytest.raises(InputError, match=f"column 'qx'.*{flag}.*--ignore 'qx'"):
        read_lifetimes(text(others | {"qx": column}), **options)


@pytest.mark.parametrize("kind", POSSIBLY)
def test_a_weak_doubt_stops_only_one_who_named_no_column(kind):
    others, column, flag = POSSIBLY[kind]
    source = text(others | {"qx": column})
    with pytest.raises(InputError, match=f"column 'qx' could be.*{flag}"):
        read_lifetimes(source)
    with pytest.warns(UserWarning, match=f"column 'qx' could be.*{flag}"):
        read_lifetimes(source, time="time")
    for ignore in ("qx", ["QX"], "all"):
        assert "not used: 'qx'" in read_lifetimes(source, ignore=ignore).describe()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("Eintrittsalter", "early entry"),
        ("age_at_enrollment", "early entry"),
        ("Stückzahl", "large counts"),
        ("No. of units", "large counts"),
        ("Ausfallart", "unknown modes"),
        ("Suspended at", "equal lists"),
    ],
)
def test_a_heading_strengthens_a_doubt(name, kind):
    others, column, _ = POSSIBLY[kind]
    with pytest.raises(InputError, match="looks like"):
        read_lifetimes(text(others | {name: column}), time="time")


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("batch size", 10 + COUNTS),
        ("# devices", 10 + COUNTS),
        ("No.", COUNTS),
        ("Anzahl", rng.permutation(N) + 1),
        ("age", np.round(rng.uniform(0.9, 1, N) * TIME.min() + 99)),
        ("screened to", [100] * N),
        ("part", labels(["seal", "shaft"], "none")),
        ("location", labels(["weld", "root"], "")),
        ("comment", labels(["failed"], "")),
        ("notes", labels(["seal leak"], "end of test")),
        ("removed", OTHER.round() + 100),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_heading_that_only_sounds_harmless(name, column):
    with pytest.raises(InputError, match=f"column '{name}'"):
        read_lifetimes(text({"time": TIME + 100, name: column}))


def test_the_state_at_one_inspection_is_not_taken_for_a_failure_then():
    source = text({"inspected at": TIME, "failed": EVENT})
    with pytest.raises(InputError, match="--left"):
        read_lifetimes(source)
    assert read_lifetimes(source, left=1).counts()["left_censored"] == EVENT.sum()


@pytest.mark.parametrize("name", ["age", "id", "comment"])
def test_a_harmless_heading_does_not_excuse_telling_content(name):
    with pytest.raises(InputError, match="--entry"):
        read_lifetimes(text(PLAIN | {name: MEANINGFUL["entry"][1]}))
    with pytest.raises(InputError, match="--event"):
        read_lifetimes(text({"time": TIME, name: labels([""], "still running")}))


@pytest.mark.parametrize("others", [PLAIN, {"time": TIME}], ids=["status", "complete"])
@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("qx", np.arange(N)),
        ("qx", rng.permutation(N) + 101),
        ("qx", rng.choice(900_000, N, replace=False) + 100_000),
        ("qx", [f"SN-{k}" for k in rng.permutation(N)]),
        ("qx", ["retested", *[""] * (N - 2), "noisy, see the log"]),
        ("qx", pd.date_range("2020-01-01", periods=N).astype(str)),
        ("qx", [85] * N),
        ("qx", ["steel"] * N),
        ("qx", [""] * N),
        ("qx", [np.inf] * N),
        ("qx", TIME * 24),
        ("qx", np.arange(N) * 7 + 3),
        ("Unit", rng.choice(500, N, replace=False)),
        ("Unit No.", rng.choice(500, N, replace=False)),
        ("Serial number", rng.choice(500, N, replace=False)),
        ("number", np.arange(1, N + 1)),
        ("Bemerkung", rng.choice(["", "ok", "wiederholt"], N)),
        ("notes", rng.choice(["", "checked", "total loss"], N)),
        ("operator", rng.choice(["A", "B", "Max"], N)),
        ("age", rng.integers(30, 80, N)),
        ("Temperature (K)", rng.choice([393, 408, 423], N)),
        ("batch", rng.integers(1, 5, N)),
    ],
    ids=lambda value: value if isinstance(value, str) else str(value[1]),
)
def test_plain_files_need_no_flags(others, name, column):
    data = read_lifetimes(text({name: column} | others))
    assert data.counts()["n"] == N and f"not used: '{name}'" in data.describe()


def test_a_table_of_covariates_is_read_with_one_warning():
    covariates = {name: rng.integers(40, 99, N) for name in ("karno", "diag", "bmi")}
    with pytest.warns(UserWarning, match="'karno', 'diag', 'bmi' were left out"):
        assert failed_times(text(PLAIN | covariates)) == RIGHT


def test_a_life_table_is_not_taken_for_numbered_rows():
    with pytest.raises(InputError, match=r"'qx'.*--lower"):
        read_lifetimes("qx,time,count\n0,1,5\n1,2,9\n2,3,4\n3,4,7")


@pytest.mark.parametrize(
    ("title", "heading", "codes"),
    [
        ("", "Status (0=failed)", "01"),
        ("", "status [1 = censored; 0 = failure]", "01"),
        ("", "Event (1: still running)", "01"),
        ("", "state (failed=2 / alive=1)", "21"),
        ("", "Status (0 dead 1 alive)", "01"),
        ("", "Status （0＝failed）", "01"),
        ("", "Censored (1=yes)", "01"),
        ("", "Failed (0=yes)", "01"),
        ("", "status: 1=no failure", "01"),
        ("", "Status (0=ausgefallen)", "01"),
        ("", "Status (X=failed)", "XO"),
        ("", "Status (1=failed)", "10"),
        ("", "Status (0/1)", "10"),
        ("# status: 0 = failed, 1 = running\n", "status", "01"),
        ("Bearing test 1\nKey: 1 = suspended\n\n", "event", "01"),
        ("Rig 1: 16 failures\n", "event", "10"),
        ("", "status", ("Broken", "Not failed")),
    ],
)
def test_a_legend_is_followed(title, heading, codes):
    assert failed_times(title + text({"time": TIME, heading: np.where(EVENT, *codes)})) == RIGHT


@pytest.mark.parametrize(
    ("title", "heading"),
    [
        ("", "Status (0=rikki)"),
        ("", "Status (1=ok)"),
        ("", "Status (reversed)"),
        ("", "event (survived)"),
        ("", "runout"),
        ("", "überlebt"),
        ("", "NotFailed"),
        ("", "is_working"),
        ("# status 0 = rikki\n", "status"),
    ],
)
def test_one_is_not_assumed_to_fail_against_the_heading(title, heading):
    source = title + text({"time": TIME, heading: 1 - EVENT})
    with pytest.raises(InputError, match="--failure"):
        read_lifetimes(source, event=heading)
    assert failed_times(source, event=heading, failure=0) == RIGHT


def test_ones_that_pile_up_at_the_end_are_survivors():
    with pytest.raises(InputError, match=r"pile up.*--failure"):
        read_lifetimes(text({"time": np.minimum(TIME, 35), "status": 1 * (TIME > 35)}))


def test_cautions_about_codes():
    with pytest.warns(UserWarning, match="1 was taken"):
        assert failed_times(text({"time": TIME, "qx": EVENT}), event="qx") == RIGHT
    with pytest.warns(UserWarning, match="'0', '2' counted as censored"):
        read_lifetimes(text({"time": TIME, "event": EVENT * (1 + COUNTS % 2)}), failure=1)


def test_modes_with_blanks_and_a_legend_of_left_censoring():
    source = text({"time": TIME, "mode": labels(["seal", "shaft"], "")})
    assert failed_times(source, event="mode", failure=["seal", "shaft"]) == RIGHT
    data = read_lifetimes('time,"status (0=alive, 1=dead, 2=left censored)"\n1,0\n2,1\n3,2')
    assert data.lower.tolist() == [1, 2, -np.inf] and data.failures.tolist() == [0, 1, 1]


BODY = "".join(f"A{k},{time}\n" for k, time in enumerate(TIME))


@pytest.mark.parametrize(
    "rows",
    [
        f"{BODY}Total,{TIME.sum():.1f}",
        f"{BODY}Summe:,{TIME.sum():.0f}",
        f"{BODY}\nSum,{TIME.sum():.1f}\nAverage,{TIME.mean():.2f}",
        f"Grand total,{TIME.sum():.1f}\n{BODY}",
        BODY.replace("A5,", f"Subtotal,{TIME[:5].sum():.1f}\nA5,") + f"Total,{TIME.sum():.1f}",
    ],
    ids=range(5),
)
def test_a_labelled_total_is_left_out_and_reported(rows):
    data = read_lifetimes(f"unit,time\n{rows}")
    assert data.time.tolist() == sorted(TIME) and "left out as" in data.describe()


@pytest.mark.parametrize(
    "row",
    [f"Yhteensä,{TIME.sum():.1f}", f",{TIME.sum():.1f}", f"Keskiarvo,{TIME.mean():.2f}", "Max,99"],
)
def test_a_likely_total_is_asked_about(row):
    source = f"unit,time\n{BODY}{row}"
    with pytest.raises(InputError, match=r"line 26.*--totals drop"):
        read_lifetimes(source)
    assert len(read_lifetimes(source, totals="drop").time) == N
    assert len(read_lifetimes(source, totals="keep").time) == N + 1


def test_totals_of_counts_and_sums_by_chance():
    assert read_lifetimes("time,count\n1,4\n2,5\n9,1\nTotal,10").counts()["n"] == 10
    for times in ([1, 2, 3], [1, 2, 3, 6], [1, 1, 2, 4, 8, 16], [1, 5, 2, 4, 3]):
        assert len(read_lifetimes(times).time) == len(times)


def test_headers_that_pandas_writes(tmp_path):
    series, frame = pd.Series(TIME), pd.DataFrame(np.c_[TIME, EVENT])
    assert failed_times(series.to_csv()) == sorted(TIME)
    series.to_excel(tmp_path / "a.xlsx", index=False)
    for source in (series.to_csv(index=False), tmp_path / "a.xlsx"):
        with pytest.raises(InputError, match="--time 0"):
            read_lifetimes(source)
        assert failed_times(source, time="0") == sorted(TIME)
    assert failed_times(frame.to_csv(index=False), time=0, event=1, failure=1) == RIGHT
    assert failed_times("0.0\n1\n2") == [0, 1, 2]


SIX_TIMES = [12.5, 3.1, 44.0, 27.3, 8.8, 19.6]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"svy_wt": [1.5, 0.7, 22.1, 3.3, 9.4, 1.1], "status": [1, 0] * 3}, "'svy_wt'.*weights"),
        ({"q": [0.1, 0.3, 0.05, 0.25, 0.2, 0.1], "status": [1, 0] * 3}, "'q'"),
        ({"runout": [1] * 6}, "'runout'.*--event"),
        ({"broken": ["no"] * 6}, "'broken'.*--event"),
        ({"z": ["still running"] * 6}, "'z'.*--event"),
        ({"qx": ["seal", "", "shaft", "gear", "", "fuse"]}, "'qx'.*--cause"),
        ({"status": [1, 1, 0, 0, 0, 1], "mode": ["a", "b", "", "a", "", "a"]}, "row 4.*'mode'"),
        ({"status": [1, 1, 0] * 2, "z": ["a", "survived", "", "a", "b", ""]}, "row 2.*'z'"),
    ],
)
def test_weights_constant_flags_and_odd_modes_stop_the_fit(columns, message):
    data = {"time": SIX_TIMES} | columns
    with pytest.raises(InputError, match=message):
        read_lifetimes(data)
    assert read_lifetimes(data, ignore="all").counts()["n"] == 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "columns",
    [
        {"runout": [0] * 6},
        {"status": [1, 1, 0] * 2, "mode": ["a", "b", "", "a", "", "none"]},
        {"status": [1, 1, 0] * 2, "reason": ["a", "b", "sold", "a", "b", "sold"]},
    ],
)
def test_columns_that_agree_with_the_reading_raise_no_doubt(columns):
    assert read_lifetimes({"time": SIX_TIMES} | columns).counts()["failures"] in (4, 6)
