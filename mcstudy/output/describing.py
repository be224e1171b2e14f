"""A study's factors, estimands and methods, each in a few words."""

from mcstudy.measures.layout import factor_names, levels
from mcstudy.output import labels
from mcstudy.output.digits import level_text
from mcstudy.records import Design

_MOST_TRUTHS = 6  # beyond these, only their range is given


def factors(design: Design) -> dict[str, str]:
    names = labels.Names(design.labels)
    return {
        name: labels.listed([names.value(name, value) for value in levels(design, name)])
        for name in factor_names(design)
    }


def estimands(design: Design) -> dict[str, str]:
    truths: dict[str, set[float]] = {}
    for target in (t for cell in design.cells for m in cell.methods for t in m.targets):
        if not target.measure:
            known = truths.setdefault(target.name, set())
            known.update([target.truth] if target.truth == target.truth else [])
    described = {}
    for name, values in truths.items():
        texts = [level_text(float(f"{value:.5g}")) for value in sorted(values)]
        truth = f"from {texts[0]} to {texts[-1]}" if len(texts) > _MOST_TRUTHS else ", ".join(texts)
        formula = design.estimand_formulas.get(name, name)
        described[name] = (f"{formula}; " if formula != name else "") + (
            f"true value{'s' * (len(texts) > 1)} {truth}" if texts else "no single true value"
        )
    return described


def methods(design: Design) -> dict[str, str]:
    """A description may change from cell to cell, as a prior centred on the truth does."""
    found: dict[str, dict[str, int]] = {}
    for cell in design.cells:
        for method in cell.methods:
            found.setdefault(method.label, {}).setdefault(method.description, cell.number)
    return {
        label: next(iter(texts))
        + (f" (in cell {min(texts.values())}; its settings vary)" if len(texts) > 1 else "")
        for label, texts in found.items()
    }
