"""A censored sample drawn from complete data, as a table that `fit` reads."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, located
from mcstudy.formulas.keys import Keys, spelt
from mcstudy.numerics.streams import Streams
from mcstudy.plugins.calling import Log
from mcstudy.plugins.sources import PlugInScheme
from mcstudy.realdata.reading.data import Lifetimes
from mcstudy.sampling import given
from mcstudy.sampling.given import EmpiricalLaw, Seen
from mcstudy.sampling.schemes.catalogue import SCHEMES, TrueLaw
from mcstudy.study.schemes import read_scheme
from mcstudy.study.vocabulary import Vocabulary

if TYPE_CHECKING:
    import pandas as pd

_NO_PARAMETERS = np.zeros((1, 0))


def censored_sample(
    data: Lifetimes, scheme: object, keys: dict[str, Any], seed: int, vocabulary: Vocabulary
) -> "pd.DataFrame":
    """`keys` are those of a study's [[sample]]."""
    sequence = _complete(data)
    name, plug_in = vocabulary.find("scheme", scheme)
    keys = spelt(keys, ["n", "group_size"], others=True)
    with located(name), np.errstate(all="ignore"):
        if name == "records" and not plug_in:
            return _records(sequence, Keys(keys, SCHEMES[name].keys))
        if name != "ranked_set" or plug_in:
            size = Keys(keys, keys).whole("group_size", 1) if name == "first_failure" else 1
            keys.setdefault("n", max(1, len(sequence) // size))
        law = TrueLaw(EmpiricalLaw(ordered := np.sort(sequence)), _NO_PARAMETERS, vocabulary.family)
        test = read_scheme(keys | {"censoring": name}, {}, law, vocabulary).scheme
        if (needed := given.units_needed(test)) > len(ordered):
            raise InputError(
                f"it needs {needed:,} units and the data have {len(ordered):,}: test fewer"
            )
        streams = Streams.of(f"censor {seed}", 0, 1)
        lots = np.argsort(streams.named("units").uniform(len(ordered))[0], kind="stable")
        lifetimes = ordered[lots[:needed]]
        if isinstance(test, PlugInScheme):
            samples = test.apply(lifetimes[None], streams, log := Log())
            if log.failed:
                raise InputError(log.messages[0])
            return _table(Seen.of(samples))
        return _table(given.run_on(test, lifetimes, streams))


def _complete(data: Lifetimes) -> np.ndarray:
    """Each unit's lifetime, in the order of the file."""
    if data.withdrawn.any() or data.is_ranged or data.is_truncated:
        raise InputError(
            f"{data.name} has {data.describe()}: a sample can be drawn only from complete data, "
            "with every unit's lifetime"
        )
    if data.failures.sum() > limits.SAMPLE_SIZE:
        raise InputError(f"a sample is drawn from at most {limits.SAMPLE_SIZE:,} units")
    order = np.argsort(data.rows, kind="stable")
    return np.repeat(data.time[order], data.failures[order].astype(int))


def _records(sequence: np.ndarray, keys: Keys) -> "pd.DataFrame":
    import pandas as pd

    k, kind = (
        keys.whole("k", 1, high=len(sequence)),
        keys.choice("kind", ("upper", "lower"), "upper"),
    )
    found = given.records_of(sequence, k, kind == "lower")
    if (n := keys.whole("n", len(found))) > len(found):
        raise InputError(f".n is {n} but the data, in their order, have {len(found)}: leave it out")
    if abs(np.sign(steps := np.diff(sequence)).sum()) == np.count_nonzero(steps):
        warnings.warn(
            "the data are sorted, but records need the order of observation", stacklevel=4
        )
    if kind == "upper":
        return _table(given.upper_records(found[:n], k))
    warnings.warn("fit cannot read lower records: they are no ordinary sample", stacklevel=4)
    return pd.DataFrame(
        {"lower_record": found[:n], "previous_record": np.r_[np.inf, found[: n - 1]]}
    )


def _table(seen: Seen) -> "pd.DataFrame":
    """With the fewest columns that say it all."""
    import pandas as pd

    entry = np.zeros(len(seen.units)) if seen.entry is None else seen.entry
    rows = pd.DataFrame({"lower": seen.lower, "upper": seen.upper, "entry": entry})
    rows = rows.assign(count=seen.units.astype(int))[seen.units > 0]
    if rows.empty:
        raise InputError("every unit fails before it enters: take earlier ages")
    rows = rows.groupby(["lower", "upper", "entry"], as_index=False)[["count"]].sum()
    exact, alive = rows["lower"] == rows["upper"], rows["upper"] == np.inf
    if not (exact | alive).all():
        rows = rows.assign(end=rows["upper"].where(~alive, rows["lower"]))
        return rows.sort_values(["end", "lower", "upper"], ignore_index=True)[
            ["lower", "upper", "count"]
        ]
    failures, removals = rows[exact], rows[alive].set_index("lower")["count"]
    if seen.entry is None and removals.index.isin(failures["lower"]).all():
        # Removals at failures, which `fit` knows for a progressive test by this column.
        time = failures["lower"].repeat(failures["count"]).reset_index(drop=True)
        removed = time.map(removals).fillna(0).astype(int) * ~time.duplicated(keep="last")
        return pd.DataFrame({"time": time} | ({"removed": removed} if alive.any() else {}))
    rows = rows.assign(time=rows["lower"], event=exact.astype(int))
    extra = ["entry"] * (seen.entry is not None) + ["count"] * bool(rows["count"].max() > 1)
    return rows[["time", "event", *extra]]
