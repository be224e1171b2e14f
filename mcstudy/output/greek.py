"""Greek letters, by the names that study files use for them."""

import re

from mcstudy.measures.notation import GREEK

# A whole word, perhaps numbered, as in "beta1" or "beta_1". Before a bracket it is a function.
WORD = re.compile(rf"\b({'|'.join(GREEK)})(?:_?([0-9]+))?\b(?!\()")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def greek(name: str) -> str:
    """`name` with "alpha" as α and "beta1" as β₁."""
    return WORD.sub(lambda found: GREEK[found[1]] + (found[2] or "").translate(_SUBSCRIPTS), name)
