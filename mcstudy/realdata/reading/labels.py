"""The values of a column that sorts units into kinds, and names for them in formulas."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.symbolic.parser import NAME

_DECIMAL = re.compile(r"([-+]?\d+)(?:([.,]\d*?)0*)?")


def distinct_labels(text: pa.Array) -> tuple[list[str], np.ndarray]:
    """In order of appearance, with the index of each row's. 28 and 28.0 are one value, and so are
    two encodings of the same letters."""
    encoded = pc.dictionary_encode(text)
    typed = encoded.dictionary.to_pylist()
    first: dict[str, str] = {}
    labels = [
        first.setdefault(_as_number(unicodedata.normalize("NFKC", value)), value) for value in typed
    ]
    place = {value: k for k, value in enumerate(first.values())}
    return list(place), np.array([place[value] for value in labels], dtype=int)[encoded.indices]


def in_order(values: list[str], codes: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Ascending, if all the values are numbers; else as they are."""
    if not all(map(_DECIMAL.fullmatch, values)):
        return values, codes
    order = np.argsort([float(value.replace(",", ".")) for value in values], kind="stable")
    return [values[k] for k in order], np.argsort(order)[codes]


def _as_number(value: str) -> str:
    """Only a fraction of zeros is dropped, since 1.1 and 1.10 may number two lots."""
    found = _DECIMAL.fullmatch(value)
    return found[1] if found and len(found[2] or "") < 2 else value


def identifier(text: str) -> str:
    """Each run of characters that no name may hold becomes one underscore."""
    text = re.sub(r"^[-−](?=[\d.])", "minus_", unicodedata.normalize("NFKC", text))
    return text if NAME.fullmatch(text) else re.sub(r"\W+", "_", text).strip("_")


def short_name(heading: str) -> str:
    """Without a unit or a legend in brackets."""
    return identifier(re.split(r"[(\[（]", heading, maxsplit=1)[0].strip())


def names_for(values: Sequence[str], column: str) -> list[str]:
    """A value that is a name keeps it. One that does not begin with a letter follows the column's
    name. Where two would be alike, the later gets _2, _3 and so on."""
    prefix = short_name(column) if NAME.fullmatch(short_name(column)) else "value"
    names: dict[str, str] = {}
    for value in sorted(values, key=lambda value: not NAME.fullmatch(value)):
        stem = identifier(value)
        if not NAME.fullmatch(stem) or value[:1] in "-−":
            stem = f"{prefix}_{stem}" if stem else prefix
        name, copies = stem, 1
        while name in names.values():
            copies += 1
            name = f"{stem}_{copies}"
        names[value] = name
    return [names[value] for value in values]
