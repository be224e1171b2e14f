"""Measures as people type them: the literature's abbreviations, and formulas of their own."""

import re
from collections.abc import Collection
from difflib import SequenceMatcher

from mcstudy.errors import InputError

# Without case, spaces, underscores, hyphens and full stops.
_SYNONYMS = {
    "mean": "ae ave av avg average averageestimate meanestimate",
    "bias": "meanbias averagebias meanerror",
    "rel_bias": "rb rbias relativebias",
    "emp_se": "sd esd ese sse empiricalse empiricalsd standarddeviation",
    "variance": "var empiricalvariance",
    "mse": "meansquarederror meansquareerror amse emse",
    "rmse": "rootmse rootmeansquarederror rootmeansquareerror",
    "mae": "meanae meanabsoluteerror aae",
    "mre": "mare meanrelativeerror meanabsoluterelativeerror",
    "median_ae": "medae mdae medianabsoluteerror",
    "risk": "er estimatedrisk",
    "coverage": "cp ecp cover coverageprobability coveragepercentage coveragerate",
    "width": "al ail aw acl acil acw aiw length averagelength averagewidth meanwidth meanlength",
    "pitman": "pc pmc pn pitmancloseness pitmannearness",
    "d_abs": "",
    "d_max": "",
}
_OURS = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
# Papers mean several things by these, or something that is not quite one of ours.
_ABSOLUTE = "write bias for the mean error, or mae for the mean absolute error"
_RELATIVE = "write rel_bias for bias / truth, or mre for the mean of |error / truth|"
_ADVICE = {
    **dict.fromkeys(("ab", "abias", "absbias", "absolutebias", "aab", "mab"), _ABSOLUTE),
    **dict.fromkeys(("rab", "arb", "mrab", "arab"), _RELATIVE),
    "re": "write mre for the relative error, or mse_ratio for an efficiency (it is the inverse)",
    "are": "write mre for the relative error, or mse_ratio for an efficiency (it is the inverse)",
    "se": "write emp_se for the estimates' spread, or model_se for the reported standard errors",
    "ase": 'write model_se for their root mean square, or "ASE = se" for their mean',
    "mad": "write mae for the mean absolute error, or median_ae for the median one",
    "mape": 'write mre for a fraction, or "100*abs(estimate/true - 1)" for a percentage',
}
_SLIP = 0.75  # two words this alike differ by a slip of the finger, as bais and bias do

VARIABLES = ("estimate", "true", "se", "lower", "upper")
_LABELLED = re.compile(r"([^\W\d][\w .%-]*?)\s*=(?!=)\s*(.*)", re.DOTALL)
_USES_A_VARIABLE = re.compile(rf"\b({'|'.join(VARIABLES)}|truth)\b", re.IGNORECASE)


def _bare(name: str) -> str:
    return re.sub(r"[\s_.-]", "", name.lower())


def standard_name(typed: str, choices: Collection[str]) -> str | None:
    """The choice that `typed` spells, or abbreviates."""
    bare = _bare(typed)
    found = [name for name in choices if _bare(name) == bare or name == _OURS.get(bare)]
    return found[0] if found else None


def unknown_measure(typed: str, choices: Collection[str]) -> InputError:
    """Suggests a name only if the difference is a misspelt word, and so not one of meaning."""
    words = re.split(r"[\s_-]+", typed.lower())
    proper = {word for name in choices for word in name.split("_")}

    def is_misspelt(name: str) -> bool:
        return len(theirs := name.split("_")) == len(words) and all(
            a == b
            or (
                a not in proper
                and (min(len(a), len(b)) > 3 or set(a) == set(b))  # mise is not mse; msee is
                and a[0] == b[0]
                and SequenceMatcher(None, a, b).ratio() >= _SLIP
            )
            for a, b in zip(words, theirs, strict=True)
        )

    near = [f"did you mean '{name}'?" for name in choices if is_misspelt(name)]
    general = f'choose from {", ".join(choices)}, or write a formula such as "abs(estimate - true)"'
    remedy = _ADVICE.get(_bare(typed)) or (near[0] if len(near) == 1 else general)
    return InputError(f"unknown measure '{typed[:60]}': {remedy}")


def as_formula(typed: str) -> tuple[str, str] | None:
    """The label and the formula of "label = formula", or of a formula that is its own label."""
    if match := _LABELLED.fullmatch(typed):
        return match[1], match[2]
    is_formula = _USES_A_VARIABLE.search(typed) and re.search(r"[-+*/^(<>=]", typed)
    return (typed, typed) if is_formula and not typed.lower().startswith("risk:") else None


def split_list(text: str) -> list[str]:
    """At the commas that stand outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts
