"""The performance measures. To add one, write its formula and give it a line here."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from mcstudy.errors import InputError
from mcstudy.losses import Loss
from mcstudy.measures import formulas, slots
from mcstudy.measures.formulas import Formula, mean_of, rate_of, root_mean_of, share_of
from mcstudy.measures.names import unknown_measure
from mcstudy.records import FIRST_FAILURE, FORMULA, Status


@dataclass(frozen=True)
class Measure:
    heading: str  # in tables and plots
    description: str
    formula: Formula | None  # None where running sums are not enough
    needs: tuple[str, ...] = ()  # any of these columns; none for a rate over all replicates
    best: str = ""  # "low", "high", "zero", "level" or "truth"; empty where methods are not ranked
    paired: bool = False  # compares with the reference method
    is_share: bool = False
    on_request: bool = False  # not listed unless it is named; a plug-in may take its name

    @property
    def needs_replicates(self) -> bool:
        return self.paired or self.formula is None


_POINT, _SQUARE, _LIMITS = ("estimate",), ("estimate", "squared_error"), ("lower",)

MEASURES: dict[str, Measure] = {
    "mean": Measure("Mean", "mean of the estimates", mean_of(slots.ESTIMATE), _POINT, "truth"),
    "median": Measure("Median", "median of the estimates", None, _POINT, "truth"),
    "bias": Measure("Bias", "mean of estimate - truth", mean_of(slots.ERROR), _POINT, "zero"),
    "rel_bias": Measure(
        "Rel. bias", "bias / truth, as a fraction", mean_of(slots.RELATIVE), _POINT, "zero"
    ),
    "median_bias": Measure("Median bias", "median of estimate - truth", None, _POINT, "zero"),
    "emp_se": Measure(
        "Emp. SE", "standard deviation of the estimates", formulas.empirical_se, _POINT, "low"
    ),
    "variance": Measure(
        "Variance",
        "variance of the estimates",
        formulas.empirical_variance,
        _POINT,
        "low",
        on_request=True,
    ),
    "asymptotic_variance": Measure(
        "Asymptotic variance",
        "the Cramér-Rao bound, from the expected information at the true parameters",
        formulas.asymptotic_variance,
        _POINT,
        on_request=True,
    ),
    "efficiency": Measure(
        "Efficiency",
        "the Cramér-Rao bound / variance of the estimates; a biased estimator may exceed 1",
        formulas.efficiency,
        _POINT,
        on_request=True,
    ),
    "mse": Measure("MSE", "mean squared error", mean_of(slots.SQUARED), _SQUARE, "low"),
    "rmse": Measure("RMSE", "root mean squared error", root_mean_of(slots.SQUARED), _SQUARE, "low"),
    "mae": Measure("MAE", "mean absolute error", mean_of(slots.ABSOLUTE), _POINT, "low"),
    "mre": Measure(
        "MRE",
        "mean relative error: mean of |estimate - truth| / |truth|",
        formulas.mean_relative_error,
        _POINT,
        "low",
        on_request=True,
    ),
    "d_abs": Measure(
        "D abs",
        "mean distance between the fitted and the true cdf, at the sample's failure times",
        None,
        _POINT,
        "low",
        on_request=True,
    ),
    "d_max": Measure(
        "D max",
        "largest distance between the fitted and the true cdf, at the sample's failure times",
        None,
        _POINT,
        "low",
        on_request=True,
    ),
    "median_ae": Measure("Median AE", "median absolute error", None, _POINT, "low"),
    "risk": Measure(
        "Risk", "mean loss, under each of the study's losses", mean_of(slots.RISKS), _POINT, "low"
    ),
    "model_se": Measure(
        "Model SE",
        "root mean square of the reported standard errors",
        root_mean_of(slots.VARIANCE),
        ("se",),
    ),
    "model_se_error": Measure(
        "SE error (%)",
        "relative error of the model standard error, 100 (model_se / emp_se - 1)",
        formulas.model_se_error,
        ("se",),
        "zero",
    ),
    "coverage": Measure(
        "Coverage",
        "share of intervals or regions that hold the truth",
        formulas.coverage,
        ("lower", "covered"),
        "level",
        is_share=True,
    ),
    "be_coverage": Measure(
        "BE coverage",
        "bias-eliminated coverage: share of intervals that hold the mean estimate",
        None,
        _LIMITS,
        "level",
        is_share=True,
    ),
    "left_noncoverage": Measure(
        "Left miss",
        "share of intervals with the truth below the lower limit",
        share_of(slots.LEFT, slots.INTERVALS),
        _LIMITS,
        is_share=True,
    ),
    "right_noncoverage": Measure(
        "Right miss",
        "share of intervals with the truth above the upper limit",
        share_of(slots.RIGHT, slots.INTERVALS),
        _LIMITS,
        is_share=True,
    ),
    "width": Measure("Width", "mean width of the intervals", mean_of(slots.WIDTH), _LIMITS, "low"),
    "area": Measure("Area", "mean area of the regions", mean_of(slots.AREA), ("area",), "low"),
    "power": Measure(
        "Power",
        "share of p-values below 1 - level (the size, under the null); "
        "without p-values, share of intervals that exclude 0",
        share_of(slots.REJECTED, slots.TESTS),
        ("p_value", "lower", "se"),
        is_share=True,
    ),
    "selection_rate": Measure(
        "Selected",
        "share of replicates in which a criterion picked the family",
        formulas.selection_rate,
        ("selected",),
        is_share=True,
    ),
    "ess": Measure("ESS", "mean effective sample size of the chains", mean_of(slots.ESS), ("ess",)),
    "precision_gain": Measure(
        "Precision gain (%)",
        "100 (variance of the reference method / variance of this one - 1)",
        formulas.precision_gain,
        _POINT,
        paired=True,
    ),
    "mse_ratio": Measure(
        "MSE ratio", "MSE / that of the reference method", formulas.mse_ratio, _SQUARE, paired=True
    ),
    "mse_difference": Measure(
        "MSE diff.",
        "MSE - that of the reference method",
        mean_of(slots.PAIRED_SQUARED),
        _SQUARE,
        paired=True,
    ),
    "pitman": Measure(
        "Pitman closeness",
        "share of replicates nearer the truth than the reference method is; a tie counts half",
        None,
        _POINT,
        paired=True,
        on_request=True,
    ),
    "failure_rate": Measure(
        "Failed",
        "share of fits that gave no estimate",
        rate_of(range(slots.STATUS + FIRST_FAILURE, slots.FIRST)),
        is_share=True,
    ),
    "boundary_rate": Measure(
        "Boundary",
        "share of fits whose maximum is at the edge of the parameter space",
        rate_of([slots.STATUS + Status.BOUNDARY]),
        is_share=True,
    ),
    "poor_chain_rate": Measure(
        "Poor chains",
        "share of fits whose chain mixed poorly",
        rate_of([slots.STATUS + Status.POOR_CHAIN]),
        is_share=True,
    ),
    "local_maximum_rate": Measure(
        "Local maxima",
        "share of fits at a maximum that a ridge elsewhere exceeds",
        rate_of([slots.STATUS + Status.LOCAL_MAXIMUM]),
        is_share=True,
    ),
    "unstable_rate": Measure(
        "Unstable",
        "share of fits with a posterior expectation that did not settle",
        rate_of([slots.STATUS + Status.UNSTABLE]),
        is_share=True,
    ),
    "no_failures_rate": Measure(
        "No failures",
        "share of fits in which a cause or a group had no failure",
        rate_of([slots.STATUS + Status.NO_FAILURES]),
        is_share=True,
    ),
    "message_rate": Measure(
        "Messages",
        "share of fits with a message, such as a plug-in's exception or warning",
        rate_of([slots.MESSAGES]),
        is_share=True,
    ),
}

DISTANCES = ("d_abs", "d_max")  # of a whole fit, and not of one estimand
OF_THE_BOUND = ("asymptotic_variance", "efficiency")  # they need the study itself
WHOLE_FIT = "cdf"  # the estimand under which they are shown
RESERVED_MEASURES = tuple(name for name, measure in MEASURES.items() if not measure.on_request)
# The moment of the errors that must be finite for each measure to be.
MOMENT_NEEDED = {
    **dict.fromkeys(("mean", "bias", "rel_bias", "mae", "mre", "risk:absolute"), 1),
    **dict.fromkeys(("emp_se", "mse", "rmse", "risk:squared", "model_se_error"), 2),
    **dict.fromkeys(("mse_ratio", "mse_difference", "precision_gain", "variance", "efficiency"), 2),
}

LOST_WITHOUT_REPLICATES = (
    f"the measures {', '.join(name for name, m in MEASURES.items() if m.needs_replicates)}, "
    "risks and formulas added later, and the zip and distribution plots"
)


def risk_names(losses: Sequence[str]) -> list[str]:
    return ["risk"] if len(losses) == 1 else [f"risk:{Loss.parse(loss)}" for loss in losses]


def find_measure(name: str, losses: Sequence[str] = ()) -> Measure:
    """The measure of that name, with a risk or a formula bound to its place among `losses`.

    `losses` are as `Design.averaged` gives them, and a formula is named as it stands there.
    """
    kind, colon, text = name.partition(":")
    if name.startswith(FORMULA):
        at = slots.RISKS + losses.index(name) * slots.MOMENTS
        needs = [
            column for column in ("estimate", "se", "lower", "upper") if column in text.lower()
        ]
        return Measure(text, f"mean of {text}", mean_of(at), tuple(needs))
    if kind != "risk":
        if name not in MEASURES:
            raise unknown_measure(name, MEASURES)
        return MEASURES[name]
    known = [Loss.parse(loss) for loss in losses if not loss.startswith(FORMULA)]
    if not known:
        raise InputError(f"'{name}' needs a loss: add one to the study, as in loss = \"linex(1)\"")
    wanted = Loss.parse(text) if colon else known[0]
    if wanted not in known or (not colon and len(known) > 1):
        choices = ", ".join(f"risk:{loss}" for loss in known)
        raise InputError(f"'{name}' does not name one of the study's losses: choose from {choices}")
    return replace(
        MEASURES["risk"],
        heading=f"Risk, {wanted}",
        description=f"mean {wanted} loss",
        formula=mean_of(slots.RISKS + known.index(wanted) * slots.MOMENTS),
    )


def check_measure(
    name: str, losses: Sequence[str] = (), plug_ins: Collection[str] = (), *, tallied: bool = False
) -> None:
    """Raise InputError unless `name` is a measure, built in or among `plug_ins`.

    With `tallied` it must also be one that a method's own Tally gives, as target_mcse and
    keep = "summary" require.
    """
    if name in plug_ins or (name == "risk" and losses and not tallied):
        return
    if name.partition(":")[0] not in MEASURES:
        raise unknown_measure(name, [*MEASURES, *plug_ins])
    if find_measure(name, losses).needs_replicates and tallied:
        raise InputError(
            f"'{name}' is worked out from stored replicates, so it cannot be used with target_mcse "
            'or keep = "summary": choose another, such as bias, mse or coverage'
        )
