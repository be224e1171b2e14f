"""Fits for other programs, with every digit."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mcstudy.realdata.fitting.result import FamilyFit
from mcstudy.realdata.reading.lifetimes import Lifetimes

if TYPE_CHECKING:
    import pandas as pd

_LABELS = ("family", "method", "status", "message", "rank")
_FIGURES = ("loglik", "aic", "aicc", "bic", "ks", "w_star", "a_star")


def _counts(data: Lifetimes) -> dict[str, int]:
    failures, censored = int(data.failures.sum()), int(data.withdrawn.sum())
    return {"n": failures + censored, "failures": failures, "censored": censored}


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_limit(end) for end in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _limit(end: float) -> float | str | None:
    """An unbounded interval is an answer, which null would hide."""
    return json.dumps(end) if math.isinf(end) else _strict(end)


def as_json(fits: Sequence[FamilyFit], data: Lifetimes) -> str:
    names = ("parametrisation", "known", "estimates", "se", "level", "intervals")
    objects = []
    for fit in fits:
        found = {name: getattr(fit, name) for name in (*_LABELS, *names, *_FIGURES, "p_values")}
        if fit.region:
            region = {"kind": fit.region.kind, "area": fit.region.area, "rejected": fit.rejected}
            found["region"] = region
        objects.append(_strict(found | _counts(data)))
    return json.dumps(objects, indent=2, allow_nan=False) + "\n"


def as_frame(fits: Sequence[FamilyFit], data: Lifetimes) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        {label: getattr(fit, label) for label in _LABELS}
        | {"estimand": name, "estimate": estimate, "se": fit.se[name]}
        | dict(zip(("lower", "upper"), fit.intervals[name], strict=True))
        | {figure: getattr(fit, figure) for figure in _FIGURES}
        | {f"p({test})": p for test, p in fit.p_values.items()}
        | ({"area": fit.region.area} if fit.region else {})
        | {f"rejected({point})": rejected for point, rejected in fit.rejected.items()}
        | _counts(data)
        for fit in fits
        for name, estimate in fit.estimates.items()
    ]
    return pd.DataFrame(rows).astype({"rank": "Int64"})
