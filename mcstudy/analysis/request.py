"""Which measures a summary works out, and how."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from mcstudy.errors import InputError, unknown
from mcstudy.losses import Loss
from mcstudy.measures import slots
from mcstudy.measures.catalogue import (
    DISTANCES,
    MEASURES,
    OF_THE_BOUND,
    Measure,
    find_measure,
    risk_names,
)
from mcstudy.measures.formulas import mean_of
from mcstudy.measures.layout import check_measures, levels, own_formula, plug_in_measures
from mcstudy.records import FORMULA, Design

_MCSE_FORMS = ("general", "normal")
# Each is stored as the estimate of a target of its own, as a plug-in's measure is.
_DISTANCE_MEASURES = {n: replace(MEASURES[n], formula=mean_of(slots.ESTIMATE)) for n in DISTANCES}


@dataclass(frozen=True)
class Request:
    """Whatever running sums give is included, as it costs next to nothing."""

    measures: dict[str, Measure]
    plug_ins: tuple[str, ...]
    study_losses: tuple[str, ...]
    losses: tuple[str, ...]  # then formulas, as in Design.averaged; any added later are included
    reference: str
    normal: bool
    asked: tuple[str, ...] = field(default=(), compare=False)  # with "all" and "risk" spelled out
    judges_tails: bool = True

    def covers(self, other: "Request") -> bool:
        same = (self.reference, self.normal) == (other.reference, other.normal)
        return same and all(
            name in self.measures and self.measures[name].description == measure.description
            for name, measure in other.measures.items()
        )

    @property
    def distances(self) -> tuple[str, ...]:
        return tuple(n for n in DISTANCES if self.measures.get(n) is _DISTANCE_MEASURES[n])

    @property
    def needs_bounds(self) -> bool:
        return any(self.measures.get(name) is MEASURES[name] for name in OF_THE_BOUND)

    def only(self, names: Sequence[str]) -> "Request":
        measures = {name: self.measures[name] for name in names}
        return replace(self, measures=measures, reference="", judges_tails=False)


def make_request(
    design: Design, measures: Sequence[str] | str = (), mcse: str = "general", reference: str = ""
) -> Request:
    if mcse not in _MCSE_FORMS:
        raise unknown("form of Monte Carlo standard error", mcse, _MCSE_FORMS)
    names = check_measures(measures, design)
    plug_ins = tuple(plug_in_measures(design))
    formulas = dict(design.measure_formulas)
    written = {name: own_formula(name, design, plug_ins) for name in names}
    formulas |= filter(None, written.values())
    names = tuple(found[0] if found else name for name, found in written.items())
    built_in = {n: m for n, m in MEASURES.items() if n not in plug_ins and n not in formulas}
    has_replicates = design.keep != "summary"
    study_losses = tuple(str(Loss.parse(loss)) for loss in design.losses)
    asked_losses = [name.partition(":")[2] for name in names if name.startswith("risk:")]
    averaged = {label: FORMULA + text for label, text in formulas.items()}
    losses = tuple(dict.fromkeys([*study_losses, *asked_losses, *averaged.values()]))

    if reference and reference not in (labels := levels(design, "method")):
        raise unknown("reference method", reference, labels)
    reference = reference or design.reference
    if not reference and any(name in built_in and built_in[name].paired for name in names):
        raise InputError(
            "paired measures compare with a reference method: name one with --reference, "
            'or in the study, as in reference = "mle"'
        )

    chosen: dict[str, Measure] = {}
    for name, measure in built_in.items():
        by_all = (
            "all" in names
            and name not in (*DISTANCES, *OF_THE_BOUND)
            and (reference or not measure.paired)
        )
        implied = by_all or (measure.paired and reference and not measure.on_request)
        is_free = not measure.needs_replicates and (by_all or not measure.on_request)
        if name == "risk":
            for loss, shown in zip(study_losses, risk_names(study_losses), strict=True):
                chosen[shown] = find_measure(f"risk:{loss}", losses)
            chosen |= {f"risk:{x}": find_measure(f"risk:{x}", losses) for x in asked_losses}
        elif is_free or name in names or (implied and has_replicates):
            chosen[name] = measure
    for label, name in averaged.items():
        chosen[label] = replace(find_measure(name, losses), heading=label)
    for name in plug_ins:
        chosen[name] = Measure(name, "from a plug-in", mean_of(slots.ESTIMATE), ("estimate",))

    lost = [name for name, measure in chosen.items() if measure.needs_replicates]
    lost += [f"risk:{loss}" for loss in asked_losses if loss not in study_losses]
    lost += [label for label, name in averaged.items() if name not in design.averaged]
    if lost and not has_replicates:
        raise InputError(
            f"'{lost[0]}' needs the replicates, and this study has keep = \"summary\": "
            "remove that line and run it again"
        )
    chosen |= {n: _DISTANCE_MEASURES[n] for n in DISTANCES if n in built_in and n in chosen}
    spelled = {"all": list(chosen), "risk": risk_names(study_losses)}
    asked = tuple(dict.fromkeys(one for name in names for one in spelled.get(name, [name])))
    reference = reference if has_replicates else ""
    return Request(chosen, plug_ins, study_losses, losses, reference, mcse == "normal", asked)
