"""The values of a column that sorts units into kinds, and names for them in formulas."""

import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.symbolic.parser import NAME

_DECIMAL = re.compile(r"([-+]?\d+)(?:([.,]\d*?)0*)?")


def distinct_labels(text: pa.Array) -> tuple[list[str], np.ndarray]:
    """In order of appearance, with the index of each row's. 28 and 28.0 are one value."""
    encoded = pc.dictionary_encode(text)
    typed = encoded.dictionary.to_pylist()
    first: dict[str, str] = {}
    labels = [first.setdefault(_as_number(value), value) for value in typed]
    place = {value: k for k, value in enumerate(first.values())}
    return list(place), np.array([place[value] for value in labels], dtype=int)[encoded.indices]


def _as_number(value: str) -> str:
    """Only a fraction of zeros is dropped, since 1.1 and 1.10 may number two lots."""
    found = _DECIMAL.fullmatch(value)
    return found[1] if found and len(found[2] or "") < 2 else value


def identifier(text: str) -> str:
    """Each run of characters that no name may hold becomes one underscore."""
    text = re.sub(r"^[-−](?=[\d.])", "minus_", unicodedata.normalize("NFKC", text))
    return text if NAME.fullmatch(text) else re.sub(r"\W+", "_", text).strip("_")


def names_for(values: Sequence[str], column: str, taken: Collection[str] = ()) -> list[str]:
    """A value that is a name keeps it. One that does not begin with a letter follows the column's
    name. Where two would be alike, letter case aside, the later gets _2, _3 and so on."""
    prefix = identifier(column) if NAME.fullmatch(identifier(column)) else "value"
    used, names = {name.lower() for name in taken}, {}
    for value in sorted(values, key=lambda value: not NAME.fullmatch(value)):
        stem = identifier(value)
        if not NAME.fullmatch(stem) or value[:1] in "-−":
            stem = f"{prefix}_{stem}".rstrip("_")
        names[value], copies = stem, 1
        while names[value].lower() in used:
            copies += 1
            names[value] = f"{stem}_{copies}"
        used.add(names[value].lower())
    return [names[value] for value in values]
