"""Which measures a summary works out, and how."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mcstudy.errors import InputError, unknown
from mcstudy.losses import Loss
from mcstudy.measures import slots
from mcstudy.measures.catalogue import MEASURES, Measure, find_measure, risk_names
from mcstudy.measures.formulas import mean_of
from mcstudy.measures.layout import check_measures, levels, plug_in_measures
from mcstudy.records import Design

_MCSE_FORMS = ("general", "normal")


@dataclass(frozen=True)
class Request:
    """Whatever running sums give is always included, as it costs next to nothing."""

    measures: dict[str, Measure]
    plug_ins: tuple[str, ...]
    study_losses: tuple[str, ...]
    losses: tuple[str, ...]  # the study's, then any asked for later
    reference: str
    normal: bool
    asked: tuple[str, ...] = field(default=(), compare=False)  # with "all" and "risk" spelled out

    def covers(self, other: "Request") -> bool:
        same = (self.reference, self.normal) == (other.reference, other.normal)
        return same and other.measures.keys() <= self.measures.keys()


def make_request(
    design: Design, measures: Sequence[str] | str = (), mcse: str = "general", reference: str = ""
) -> Request:
    if mcse not in _MCSE_FORMS:
        raise unknown("form of Monte Carlo standard error", mcse, _MCSE_FORMS)
    names = check_measures(measures, design)
    plug_ins = tuple(plug_in_measures(design))
    has_replicates = design.keep != "summary"
    study_losses = tuple(str(Loss.parse(loss)) for loss in design.losses)
    asked_losses = [name.partition(":")[2] for name in names if name.startswith("risk:")]
    losses = tuple(dict.fromkeys([*study_losses, *asked_losses]))

    if reference and reference not in (labels := levels(design, "method")):
        raise unknown("reference method", reference, labels)
    reference = reference or design.reference
    if not reference and any(name in MEASURES and MEASURES[name].paired for name in names):
        raise InputError(
            "paired measures compare with a reference method: name one with --reference, "
            'or in the study, as in reference = "mle"'
        )

    chosen: dict[str, Measure] = {}
    for name, measure in MEASURES.items():
        implied = reference if measure.paired else "all" in names
        if name == "risk":
            for loss, shown in zip(study_losses, risk_names(study_losses), strict=True):
                chosen[shown] = find_measure(f"risk:{loss}", losses)
            chosen |= {f"risk:{x}": find_measure(f"risk:{x}", losses) for x in asked_losses}
        elif not measure.needs_replicates or name in names or (implied and has_replicates):
            chosen[name] = measure
    for name in plug_ins:
        chosen[name] = Measure(name, "from a plug-in", mean_of(slots.ESTIMATE), ("estimate",))

    lost = [name for name, measure in chosen.items() if measure.needs_replicates]
    lost += [f"risk:{loss}" for loss in losses[len(study_losses) :]]
    if lost and not has_replicates:
        raise InputError(
            f"'{lost[0]}' needs the replicates, and this study has keep = \"summary\": "
            "remove that line and run it again"
        )
    spelled = {"all": list(chosen), "risk": risk_names(study_losses)}
    asked = tuple(dict.fromkeys(one for name in names for one in spelled.get(name, [name])))
    reference = reference if has_replicates else ""
    return Request(chosen, plug_ins, study_losses, losses, reference, mcse == "normal", asked)
