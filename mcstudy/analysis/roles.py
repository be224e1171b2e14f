"""What each column of a table of estimates holds, and its values once they are checked."""

import math
import re
import warnings
from dataclasses import astuple, dataclass, replace
from statistics import NormalDist
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from mcstudy.data.table import Table
from mcstudy.errors import InputError


@dataclass(frozen=True)
class Roles:
    estimate: str | None
    se: str | None
    lower: str | None
    upper: str | None
    p_value: str | None
    truth: float | str | None
    df: float | str | None
    method: str | None
    estimand: str | None
    replicate: str | None
    by: tuple[str, ...]

    def column_names(self) -> list[str]:
        names = [name for name in (*astuple(self), *self.by) if isinstance(name, str)]
        return [name for name in names if _number(name) is None]

    def resolved(self, table: Table) -> "Roles":
        """With the table's own spelling of the grouping columns, each in one role."""
        if not (self.estimate or self.lower or self.p_value):
            raise InputError(
                f"{table.name}: name the column of estimates with --estimate: "
                f"choose from {', '.join(table.columns[:12])}"
            )
        if bool(self.lower) != bool(self.upper):
            raise InputError("give both --lower and --upper, or neither")
        if self.se and not self.estimate:
            raise InputError("--se needs --estimate too")
        if self.df is not None and (self.lower or not self.se):
            raise InputError("--df makes t intervals from --se: give it that, and no limits")
        typed = [
            name
            for text in map(str, self.by)
            for name in ([text] if table.find(text) else text.split(","))
        ]
        by = list(dict.fromkeys(map(table.require, typed)))
        named: dict[str, Any] = {}
        for role in ("method", "estimand", "replicate"):
            if given := getattr(self, role):
                named[role] = table.require(given)
            elif role != "replicate":
                named[role] = next((name for name in by if name.casefold() == role), None)
        return replace(self, by=tuple(name for name in by if name not in named.values()), **named)


def _number(value: Any) -> float | None:
    try:
        return float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        return None


def _number_or_column(table: Table, value: float | str, role: str) -> np.ndarray:
    if (number := _number(value)) is None:
        if re.fullmatch(r"-?\d*,\d+", str(value)):
            raise InputError(f"--{role} is {value}: write it with a decimal point")
        return table.numbers(str(value), missing_ok=True)
    if math.isnan(number) or (math.isinf(number) and role == "truth"):
        raise InputError(f"--{role} is {value}: give a finite number, or a column")
    return np.full(len(table), number)


def _refuse(table: Table, wrong: np.ndarray, complaint: str) -> None:
    if wrong.any():
        raise InputError(f"{table.place(int(wrong.argmax()))}: {complaint}")


def read_values(table: Table, roles: Roles, level: float) -> dict[str, np.ndarray]:
    """Some of records.COLUMNS, with a value for each row of the table."""
    values = {
        role: table.numbers(column, missing_ok=True)
        for role in ("estimate", "se", "lower", "upper", "p_value")
        if (column := getattr(roles, role))
    }
    if roles.truth is not None:
        values["truth"] = _number_or_column(table, roles.truth, "truth")
        has_value = np.any([~np.isnan(v) for k, v in values.items() if k != "truth"], axis=0)
        _refuse(table, np.isnan(values["truth"]) & has_value, "the truth is missing: fill it in")
    if "se" in values:
        _refuse(table, values["se"] < 0, "the standard error is negative: check the --se column")
    if "p_value" in values:
        outside = (values["p_value"] < 0) | (values["p_value"] > 1)
        _refuse(table, outside, "the p-value is not from 0 to 1: check the --p-value column")
    if "lower" in values:
        crossed = values["lower"] > values["upper"]
        _refuse(table, crossed, "the lower limit is above the upper: check --lower and --upper")
    elif "se" in values:
        critical: Any = NormalDist().inv_cdf((1 + level) / 2)
        if roles.df is not None:
            from scipy.special import stdtrit

            df = _number_or_column(table, roles.df, "df")
            _refuse(table, df <= 0, "the degrees of freedom are not positive: check --df")
            critical = stdtrit(df, (1 + level) / 2)
        with np.errstate(invalid="ignore"):
            values["lower"] = values["estimate"] - critical * values["se"]
            values["upper"] = values["estimate"] + critical * values["se"]
    return values


def _warn_of_look_alikes(table: Table, column: str, codes: np.ndarray, texts: list[str]) -> None:
    """They are kept apart, as Lambda and lambda may well be two things."""
    seen: dict[str, str] = {}
    for code, text in enumerate(texts):
        plain = "".join(normalize("NFKC", text).casefold().split()).rstrip(".")
        if (other := seen.setdefault(plain, text)) != text:
            place = table.place(int((codes == code).argmax()))
            warnings.warn(
                f"{place}: {text[:60]!r} and {other[:60]!r} count as two values of '{column}': "
                "spell them alike if they are one",
                stacklevel=2,
            )
            return


def read_levels(table: Table, column: str, required: bool) -> tuple[np.ndarray, list[Any]]:
    """Each row's position among a grouping column's values, and those values.

    Numbers are sorted, and 2 and 2.0 are one. Text is in order of appearance. None is a blank.
    """
    codes, found = pd.factorize(np.array(table.texts(column), object))
    # An accent may be stored as one character or as two.
    merged, found = pd.factorize(np.array([normalize("NFC", text) for text in found], object))
    codes, texts = merged[codes], [text or None for text in found]
    if required and None in texts:
        _refuse(table, codes == texts.index(None), f"'{column}' is empty: fill it in")
    try:
        numbers = table.numbers(column, missing_ok=True)
    except InputError:
        _warn_of_look_alikes(table, column, codes, list(found))
        return codes, texts
    distinct, positions = np.unique(numbers, return_inverse=True)
    if np.isnan(distinct).any() and required:
        return codes, texts
    # Codes such as 007, or too long for a float, are names and not numbers.
    if any(re.match(r"0[0-9]|[0-9]{16}", text or "") for text in texts):
        return codes, texts
    values = distinct.tolist()
    return positions, [None if v != v else int(v) if v.is_integer() else v for v in values]
