"""Help in reading the papers' notations, whose parts are formulas."""


def split_outside_brackets(text: str, separators: str) -> list[str] | None:
    """The parts between any of these characters; None if the brackets do not pair off."""
    parts, start, depth = [], 0, 0
    for at, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if depth < 0:
            return None
        if not depth and character in separators:
            parts.append(text[start:at])
            start = at + 1
    return None if depth else [*parts, text[start:]]
