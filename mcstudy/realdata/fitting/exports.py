"""Fits for other programs, with every digit."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.reading.data import Lifetimes

if TYPE_CHECKING:
    import pandas as pd

_LABELS = ("family", "method", "status", "message", "rank")
_FIGURES = ("loglik", "aic", "aicc", "bic", "ks", "w_star", "a_star", "cvm", "ad")
_RARER_KINDS = ("left_censored", "interval_censored", "late_entries")

Parts = Sequence[tuple[Lifetimes, Sequence[FamilyFit]]]


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_limit(end) for end in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _limit(end: float) -> float | str | None:
    """An infinite limit or estimate is an answer, which null would hide."""
    return json.dumps(end) if math.isinf(end) else _strict(end)


def _with_counts(parts: Parts) -> Iterator[tuple[FamilyFit, dict[str, int]]]:
    for data, fits in parts:
        counts = data.counts()
        yield from ((fit, counts) for fit in fits)


def as_json(parts: Parts) -> str:
    names = (
        "parametrisation",
        "known",
        "estimates",
        "se",
        "level",
        "intervals",
        "covariance",
        "by",
    )
    objects = []
    for fit, counts in _with_counts(parts):
        found = {name: getattr(fit, name) for name in (*_LABELS, *names, *_FIGURES, "p_values")}
        for name in ("estimates", "se"):
            found[name] = {key: _limit(value) for key, value in found[name].items()}
        found["covariance"] = {
            name: {other: _limit(value) for other, value in row.items()}
            for name, row in fit.covariance.items()
        }
        found |= {kind: own for kind in ("groups", "causes") if (own := getattr(fit, kind))}
        if fit.region:
            region = {"kind": fit.region.kind, "area": fit.region.area, "rejected": fit.rejected}
            found["region"] = region
        objects.append(_strict(found | counts))
    return json.dumps(objects, indent=2, allow_nan=False) + "\n"


def as_frame(parts: Parts) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        {label: getattr(fit, label) for label in _LABELS}
        | {"estimand": name, "estimate": estimate, "se": fit.se[name]}
        | dict(zip(("lower", "upper"), fit.intervals[name], strict=True))
        | {figure: getattr(fit, figure) for figure in _FIGURES}
        | {f"p({test})": p for test, p in fit.p_values.items()}
        | ({"area": fit.region.area} if fit.region else {})
        | {f"rejected({point})": rejected for point, rejected in fit.rejected.items()}
        | counts
        | {f"by({column})": value for column, value in fit.by.items()}
        for fit, counts in _with_counts(parts)
        for name, estimate in fit.estimates.items()
    ]
    frame = pd.DataFrame(rows).astype({"rank": "Int64"})
    return frame.drop(columns=[kind for kind in _RARER_KINDS if not frame[kind].any()])
