"""Where each key of a study file belongs, for the message when one is found elsewhere."""

from collections.abc import Collection
from typing import Any

from mcstudy.errors import InputError
from mcstudy.formulas.keys import spelt
from mcstudy.sampling.schemes.catalogue import SCHEMES

TOP_KEYS = (
    "title", "aims", "seed", "replicates", "level", "estimands", "measures", "loss", "reference",
    "keep", "target_mcse", "published", "plugins",
)  # fmt: skip
# Too many other things are called k or kind for those to point to the sample.
_SAMPLE_KEYS = {"censoring", *(key for e in SCHEMES.values() for key in e.keys)} - {"k", "kind"}


def placed(table: object, allowed: Collection[str], others: bool = False) -> dict[str, Any]:
    """As `spelt`. In TOML, a line added at the end of the file falls under its last heading."""
    for key in spelt(table, allowed, others=True).keys() - set(allowed):
        if key.lower() in TOP_KEYS:
            raise InputError(
                f".{key} belongs at the top of the file: move it above the first [heading]"
            )
        if key.lower() in _SAMPLE_KEYS and "n" not in allowed:
            raise InputError(f".{key} belongs under [[sample]]: move it there")
    return spelt(table, allowed, others)
