"""What the literature calls our families, for advice on a name that is not known.

Advice names only the same distribution. Many families differ from another by a letter or a digit
(xgamma, burr3), so a near spelling is offered only when it can be nothing but a slip of the keys.
"""

import re
from collections.abc import Collection

from mcstudy.errors import InputError

_SAME = {
    "exponential": "exp expon negative_exponential",
    "exponential2": "two_parameter_exponential shifted_exponential exponential_2p exp2",
    "weibull": "weibull2 weibull_2p two_parameter_weibull weibull_min rosin_rammler",
    "weibull3": "three_parameter_weibull 3_parameter_weibull weibull_3p shifted_weibull",
    "inverse_weibull": "frechet fréchet invweibull iw inverted_weibull gumbel2 gumbel_type_ii",
    "lognormal": "lognorm lnorm galton",
    "gamma": "erlang",
    "loglogistic": "fisk llogis",
    "lomax": "pareto2 pareto_ii pareto_type_ii",
    "burr12": "burr_xii burr_type_xii singh_maddala bxii",
    "exponentiated_exponential": "generalised_exponential ge ee",
    "exponentiated_weibull": "exponweib ew",
    "inverse_gaussian": "wald invgauss ig inverse_normal",
    "birnbaum_saunders": "bs fatigue_life",
    "generalised_gamma": "gengamma stacy gg",
    "generalised_pareto": "gpd gp genpareto",
    "half_logistic": "hl",
    "kumaraswamy": "kw kum",
    "normal": "gaussian gauss norm",
    "logistic": "logis",
    "gumbel": "gumbel_r gumbel_max largest_extreme_value lev",
    "exponentiated_rayleigh": "burr10 burr_x burr_type_x",
    "inverse_burr12": "burr3 burr_iii burr_type_iii dagum",
    "inverse_gamma": "invgamma",
    "marshall_olkin": "mo marshall_olkin_extended moe",
    "topp_leone": "tl",
    "alpha_power": "ap apt alpha_power_transformed",
    "exponentiated": "lehmann1 proportional_reversed_hazard",
    "transmuted": "qrtm",
    "inverse": "inverted reciprocal",
}
# These would read as a generator and a baseline, but mean something else in the literature.
MISLEADING = ("inverse_normal",)
_SHORTEST_SLIP = 5  # in a shorter name, one letter more or less makes another name


def plain_name(name: str) -> str:
    words = re.sub(r"[-–\s]+", "_", name.strip().lower())
    return words.replace("generalized", "generalised")


def _letters(name: str) -> str:
    return plain_name(name).replace("_", "").removesuffix("distribution")


def _is_slip(typed: str, name: str) -> bool:
    """One letter is missing, doubled, changed or swapped with the next, and it is not the first."""
    digits = [re.sub(r"\D", "", text) for text in (typed, name)]
    if len(name) < _SHORTEST_SLIP or typed[:1] != name[0] or digits[0] != digits[1]:
        return False
    for i in range(1, len(name)):
        before, after = name[:i], name[i + 1 :]
        swapped = before + after[:1] + name[i] + after[1:]
        changed = len(typed) == len(name) and typed[:i] + typed[i + 1 :] == before + after
        if changed or typed in (before + after, before + name[i] * 2 + after, swapped):
            return True
    return False


def _meant(name: str, choices: Collection[str], generators: Collection[str]) -> str | None:
    typed = _letters(name)
    spellings = {_letters(choice): choice for choice in choices}
    for ours, others in _SAME.items():
        if ours in choices or any(ours.startswith(f"{g}_") for g in generators):
            spellings = dict.fromkeys(map(_letters, others.split()), ours) | spellings
    if typed in spellings:
        return spellings[typed]
    for generator in generators:
        for prefix in map(_letters, (generator, *_SAME.get(generator, "").split())):
            if typed.startswith(prefix) and (base := spellings.get(typed[len(prefix) :])):
                whole = f"{generator}_{base}"
                if base in choices:
                    return spellings.get(_letters(whole), whole)
    slips = {choice for choice in choices if _is_slip(typed, _letters(choice))}
    return slips.pop() if len(slips) == 1 else None


def unknown_name(
    kind: str, name: str, choices: Collection[str], generators: Collection[str] = ()
) -> InputError:
    if meant := _meant(name[:100], choices, generators) or (
        kind == "generator" and _meant(re.sub(r"[-_ ]?g$", "", name.lower()), choices, ())
    ):
        return InputError(f"unknown {kind} '{name[:60]}': did you mean '{meant}'?")
    own = " or define it in a [family.NAME] table" if kind == "family" else " or write it in G"
    return InputError(f"unknown {kind} '{name[:60]}': choose from {', '.join(choices)},{own}")
