"""Reads the values of one table of a study, checked, with formulas worked out."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from mcstudy.errors import InputError, located, unknown
from mcstudy.formulas.numbers import number
from mcstudy.symbolic.parser import find_name

REQUIRED: Any = object()


def spelt(table: object, allowed: Collection[str], others: bool = False) -> dict[str, Any]:
    """`table` with its keys spelt as in `allowed`. Any other key is refused, unless `others`."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of keys and values but found {shown(table)}")
    result = {}
    for key, value in table.items():
        name = key if key in allowed else find_name(str(key).replace("-", "_"), allowed)
        if name is None and not others:
            raise unknown("key", key, allowed)
        if (name := name or str(key)) in result:
            raise InputError(f".{name} is given twice, in different letter case: remove one")
        result[name] = value
    return result


def shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def find_choice(kind: str, value: object, choices: Collection[str]) -> str:
    """The choice that `value` names, whatever its letter case, and with - or _."""

    def plain(text: str) -> str:
        return text.strip().lower().replace("_", "-").replace(" ", "-")

    if isinstance(value, str):
        if value in choices:
            return value
        for choice in choices:
            if plain(choice) == plain(value):
                return choice
    raise unknown(kind, value, choices)


def finite_number(value: object, factors: Mapping[str, float]) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"expected a number or a formula but found {shown(value)}")
    if isinstance(value, int) and abs(value) > 1e300:
        raise InputError("the number is too large")
    if not math.isfinite(result := number(value, factors)):
        raise InputError(f"expected a finite number but found {shown(value)}")
    return result + 0.0


class Keys:
    """Errors begin ".key", for `errors.located` to complete.

    `read` collects the values that differ from their defaults: they identify stored results.
    """

    def __init__(
        self, table: object, allowed: Collection[str], factors: Mapping[str, float] | None = None
    ) -> None:
        self._table = spelt(table, allowed)
        self.factors = dict(factors or {})
        self.read: dict[str, Any] = {}
        self.defaults: dict[str, Any] = {}  # of the keys that were asked for and not given

    def __contains__(self, key: str) -> bool:
        return key in self._table

    def raw(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self._table and default is REQUIRED:
            raise InputError(f".{key} is missing: add it")
        if key not in self._table:
            self.defaults[key] = default
        return self._table.get(key, default)

    def note(self, key: str, value: Any, default: Any = REQUIRED) -> Any:
        if value != default:
            self.read[key] = value
        return value

    def refuse(self, key: str, reason: str) -> None:
        if key in self._table:
            raise InputError(f".{key} {reason}: remove it")

    def number(
        self, key: str, default: Any = REQUIRED, above: float = -math.inf, below: float = math.inf
    ) -> float:
        value = self._number(key, default)
        if not above < value < below:
            wanted = f"above {above:g}" if below == math.inf else f"between {above:g} and {below:g}"
            raise InputError(f".{key} is {value:g} but must be {wanted}")
        return float(self.note(key, value, default))

    def share(self, key: str, whole: bool = False) -> float:
        """From 0 up to 1, which itself is allowed only if `whole`."""
        value = self._number(key, REQUIRED)
        if not (0 <= value < 1 or (whole and value == 1)):
            raise InputError(f".{key} is {value:g} but must be a fraction from 0 to 1, such as 0.2")
        return float(self.note(key, value))

    def whole(self, key: str, default: Any = REQUIRED, low: int = 1, high: int = 2**63 - 1) -> int:
        value = self.raw(key, default)
        if type(value) is not int:
            value = self._number(key, default)
            if abs(value - round(value)) > 1e-9:
                hint = ": round it with floor() or ceil()" * isinstance(self.raw(key, default), str)
                raise InputError(f".{key} is {value:g} but must be a whole number{hint}")
        if not low <= (value := round(value)) <= high:
            wanted = f"at least {low:,}" if value < low else f"at most {high:,}"
            raise InputError(f".{key} is {shown(value)} but must be {wanted}")
        return int(self.note(key, value, default))

    def choice(self, key: str, choices: Collection[str], default: Any = REQUIRED) -> str:
        value = self.raw(key, default)
        with located(f".{key}"):
            return str(self.note(key, find_choice(key, value, choices), default))

    def flag(self, key: str) -> bool:
        if not isinstance(value := self.raw(key, False), bool):
            raise InputError(f".{key} is {shown(value)} but must be true or false")
        return bool(self.note(key, value, False))

    def text(self, key: str, default: Any = REQUIRED) -> str:
        if not isinstance(value := self.raw(key, default), str):
            raise InputError(f".{key} is {shown(value)} but must be text in quotes")
        return value

    def texts(self, key: str, default: Any = REQUIRED) -> list[str]:
        value = self.raw(key, default)
        value = [value] if isinstance(value, str) else value
        if not isinstance(value, list) or not all(isinstance(item, str) for item in value):
            raise InputError(f".{key} is {shown(value)} but must be a list of texts in quotes")
        return list(dict.fromkeys(value))

    def _number(self, key: str, default: Any) -> float:
        value = self.raw(key, default)
        if isinstance(value, str) and re.fullmatch(r"[\d\s.]+,[\d\s.,]+", value):
            raise InputError(f".{key} is {shown(value)}: write numbers bare, as in 10_000 or 0.95")
        with located(f".{key}"):
            try:
                return finite_number(value, self.factors)
            except InputError:
                if self.factors or not isinstance(value, str) or not value.isalpha():
                    raise
                raise InputError(f"expected a number but found {shown(value)}") from None
