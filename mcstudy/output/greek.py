"""Greek letters, by the names that study files use for them."""

import re

LETTERS = dict(
    zip(
        [
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "zeta",
            "eta",
            "theta",
            "iota",
            "kappa",
            "lambda",
            "mu",
            "nu",
            "xi",
            "pi",
            "rho",
            "sigma",
            "tau",
            "upsilon",
            "phi",
            "chi",
            "psi",
            "omega",
            "Gamma",
            "Delta",
            "Theta",
            "Lambda",
            "Xi",
            "Pi",
            "Sigma",
            "Upsilon",
            "Phi",
            "Psi",
            "Omega",
        ],
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        strict=True,
    )
)
# A whole word, perhaps numbered, as in "beta1" or "beta_1". Before a bracket it is a function.
WORD = re.compile(rf"\b({'|'.join(LETTERS)})(?:_?([0-9]+))?\b(?!\()")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def greek(name: str) -> str:
    """`name` with "alpha" as α and "beta1" as β₁."""
    return WORD.sub(lambda found: LETTERS[found[1]] + (found[2] or "").translate(_SUBSCRIPTS), name)
