"""The mathematics of labels: a part of TeX's notation, read into a tree.

Each format is written from the tree and never from what was typed, so a label that is accepted
can be set in all of them, and can hold no command but those listed here.
"""

import re
import unicodedata
from dataclasses import dataclass

from mcstudy.errors import InputError

_LONGEST = 200  # characters of a label
_DEEPEST = 10  # of its tree; matplotlib cannot read much deeper mathematics
GREEK = dict(
    zip(
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
            "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
            "Omega",
        ),
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        strict=True,
    )
)
_LETTERS = GREEK | {
    "epsilon": "ϵ", "varepsilon": "ε", "phi": "ϕ", "varphi": "φ", "vartheta": "ϑ", "varrho": "ϱ",
    "ell": "ℓ",
}  # fmt: skip
_SIGNS = {
    "leq": "≤", "geq": "≥", "neq": "≠", "approx": "≈", "sim": "∼", "in": "∈", "infty": "∞",
    "times": "×", "cdot": "⋅", "pm": "±", "to": "→", "mid": "∣", "ast": "∗", "star": "⋆",
    "dagger": "†", "prime": "′", "circ": "∘", "ldots": "…", "sum": "∑", "partial": "∂",
    "vert": "|", "%": "%", "{": "{", "}": "}",
}  # fmt: skip
_SAME = {
    "le": "leq", "ge": "geq", "ne": "neq", "dots": "ldots", "rightarrow": "to", "widehat": "hat",
    "widetilde": "tilde", "overline": "bar", "text": "mathrm", "textrm": "mathrm",
    "operatorname": "mathrm", "boldsymbol": "mathbf", "bm": "mathbf", ";": ",", " ": ",",
}  # fmt: skip
_TYPED = {sign: name for name, sign in (_SIGNS | _LETTERS).items() if sign not in "{}%"}
_TYPED |= {"*": "ast"}
_FUNCTIONS = ("log", "ln", "exp", "min", "max", "Pr", "det")
# Combining characters.
ACCENTS = {
    "hat": "\u0302", "tilde": "\u0303", "bar": "\u0304", "dot": "\u0307", "check": "\u030c",
    "breve": "\u0306",
}  # fmt: skip
_ARGUMENTS = {"frac": 2, "sqrt": 1, "mathbf": 1} | dict.fromkeys(ACCENTS, 1)
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_WORDS = re.compile(r"[A-Za-z0-9 .,()+-]+")
_PLAIN_SCRIPTS = "0123456789+−()"
_LOWERED = str.maketrans(_PLAIN_SCRIPTS, "₀₁₂₃₄₅₆₇₈₉₊₋₍₎")
_RAISED = str.maketrans(_PLAIN_SCRIPTS + "′∗", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾′*")


@dataclass(frozen=True)
class Math:
    """A letter, digit, sign or word, which has `text`; or a construction of `parts`.

    The constructions are row, scripts (base, lower, upper), frac, sqrt, mathbf and the accents.
    """

    kind: str
    parts: tuple["Math", ...] = ()
    text: str = ""
    source: str = ""  # the TeX of `text`

    def __bool__(self) -> bool:
        return bool(self.text) or any(self.parts)


_NOTHING = Math("row")


def read_label(label: str) -> list[str | Math]:
    r"""Text, and the mathematics between dollar signs. \$ is a dollar sign itself."""
    if len(label) > _LONGEST:
        raise InputError(f"a label has at most {_LONGEST} characters: shorten it")
    if re.search(r"[\x00-\x1f]", label):
        raise InputError(
            r"""in double quotes \t and \b are not TeX: use single quotes, as in '$\theta$'"""
        )
    pieces = re.split(r"(?<!\\)\$", label)
    if len(pieces) % 2 == 0:
        raise InputError(r"a $ opens mathematics that is never closed: for a dollar sign write \$")
    found = [
        _row(_TOKEN.findall(piece)[::-1], "") if i % 2 else piece.replace(r"\$", "$")
        for i, piece in enumerate(pieces)
    ]
    if not all(found[1::2]):
        raise InputError("there is nothing between two $: put single ones around the mathematics")
    if any(isinstance(piece, Math) and _depth(piece) > _DEEPEST for piece in found):
        raise InputError("the mathematics is nested too deeply: simplify it")
    return [piece for piece in found if piece]


def _depth(math: Math) -> int:
    return 1 + max(map(_depth, math.parts), default=0)


def _row(tokens: list[str], end: str) -> Math:
    """`tokens` are reversed, and are used up to `end`."""
    items: list[Math] = []
    while (token := tokens.pop() if tokens else "") != end:
        if token in ("_", "^", "'"):
            base = items.pop() if items else _NOTHING
            parts = list(base.parts) if base.kind == "scripts" else [base, _NOTHING, _NOTHING]
            place = 1 if token == "_" else 2
            if not base or parts[place]:
                raise InputError(f"each {token} needs a symbol of its own before it: add braces")
            parts[place] = _item(r"\prime", tokens) if token == "'" else _argument(tokens)
            items.append(Math("scripts", tuple(parts)))
        elif token not in (" ", r"\left", r"\right"):
            items.append(_item(token, tokens))
    return Math("row", tuple(items))


def _argument(tokens: list[str]) -> Math:
    while tokens and tokens[-1] == " ":
        tokens.pop()
    if not tokens or not (found := _item(tokens.pop(), tokens)):
        raise InputError(r"something is missing after _, ^ or a command, as in \hat{x}_1")
    return found


def _item(token: str, tokens: list[str]) -> Math:
    if token == "{":
        return _row(tokens, "}")
    if token in ("", "}"):
        raise InputError("the braces of the mathematics do not match")
    name = token[1:] if token[0] == "\\" else _TYPED.get(token, "")
    name = _SAME.get(name, name)
    if name == "sqrt" and tokens[-1:] == ["["]:
        raise InputError("a label has square roots only: write a power, as in x^{1/3}")
    if name in _ARGUMENTS:
        return Math(name, tuple(_argument(tokens) for _ in range(_ARGUMENTS[name])))
    if name == "mathrm":
        return _word(tokens)
    if name in _LETTERS or name in _SIGNS:
        kind = "letter" if name in _LETTERS else "sign"
        return Math(kind, (), (_LETTERS | _SIGNS)[name], "\\" + name + " " * name.isalpha())
    if name in _FUNCTIONS:
        return Math("word", (), name, f"\\{name} ")
    if name == ",":
        return Math("word", (), " ", r"\,")
    if token.isascii() and (token.isalnum() or token == "."):
        return Math("letter" if token.isalpha() else "digit", (), token, token)
    if token in set("+-=<>()[]/,;:!"):
        # With a space after it, < cannot open a tag in Markdown.
        return Math("sign", (), token.replace("-", "−"), token + " " * (token in "<]"))
    raise InputError(
        f"{token[:30]} is not in the mathematics of labels: put text outside the $, and use Greek "
        r"letters, _, ^, \hat, \tilde, \bar, \mathrm, \frac, \sqrt or common signs such as \leq"
    )


def _word(tokens: list[str]) -> Math:
    text = ""
    while tokens and not text.endswith("}"):
        text += tokens.pop()
    text = text.lstrip()
    if not (text[:1] + text[-1:] == "{}" and _WORDS.fullmatch(word := text[1:-1])):
        raise InputError(r"\mathrm and \text take Latin letters and digits, as in \mathrm{ML}")
    spelt = word.replace(" ", r"\ ").replace("-", "{-}")
    return Math("word", (), word, rf"\mathrm{{{spelt}}}")


def tex(math: Math, bold: str = "boldsymbol") -> str:
    """Without the dollar signs."""
    parts = [tex(part, bold) for part in math.parts]
    if math.kind == "scripts":
        base, lower, upper = parts
        base = base if math.parts[0].kind != "row" else f"{{{base}}}"
        return base + (lower and f"_{{{lower}}}") + (upper and f"^{{{upper}}}")
    if math.kind in _ARGUMENTS:
        name = bold if math.kind == "mathbf" else math.kind
        return f"\\{name}" + "".join(f"{{{part}}}" for part in parts)
    return math.source + "".join(parts)


def plain(math: Math) -> str:
    """As nearly as Unicode text can show it."""
    parts = [plain(part) for part in math.parts]
    if math.kind == "scripts":
        return parts[0] + _script(parts[1], "_", _LOWERED) + _script(parts[2], "^", _RAISED)
    if math.kind in ACCENTS:
        return unicodedata.normalize("NFC", parts[0][0] + ACCENTS[math.kind] + parts[0][1:])
    if math.kind in ("frac", "sqrt"):
        return "√" * (math.kind == "sqrt") + "/".join(map(_grouped, parts))
    return math.text + "".join(parts)


def _grouped(text: str) -> str:
    return text if re.fullmatch(r"[\w.]+|\([^()]*\)", text) else f"({text})"


def _script(text: str, sign: str, small: dict[int, int]) -> str:
    return text.translate(small) if all(ord(c) in small for c in text) else sign + _grouped(text)
