"""Profile limits: the reference's profile meets the cut there, and stays under it beyond."""

import numpy as np
import pytest
from audit import judges, search
from audit.cases import Run, design
from audit.laws import LAWS

pytestmark = pytest.mark.slow
ENTRIES = [{"name": "mle", "interval": "profile"}]
CASES = design("profile", 2, [name for name, law in LAWS.items() if not law.has_end])
# Profiles refuse a threshold, but not an end that only some shapes have.
CASES |= design("profile of a tail", 5, ["generalised_pareto", "typed_gpd"])
UNBOUNDED = -0.999  # just below this shape, the generalised Pareto's likelihood is infinite
OFF = 5e-3  # in log-likelihood: a coverage of 95% that is wrong by 0.03%
BEYOND = (
    0.3,
    2.0,
)  # in widths of that half of the interval; a second part of the region may lie there
OUTWARD = (0.7, 2.0, 4.5, 8.0)  # in a variable: an endless interval's profile is followed so far


def in_order(objective, space):
    """A mixture's early component has the smaller scale, so the free one stops at the other."""
    if "late_scale" in space.free:
        return lambda weight, early, late: objective(weight, early, np.maximum(early, late))
    return lambda weight, early, late: objective(weight, np.minimum(early, late), late)


class Profile:
    """The highest log-likelihood with an estimand held, less the cut. Each search also starts
    where the one before it ended."""

    def __init__(self, case, data, estimate, held):
        self.objective, self.space, self.held = case.likelihood(data), case.space(data), held
        self.cut = self.objective(*np.array(estimate)) - judges.Z**2 / 2
        self.starts, self.at_reach = [estimate, case.truth, estimate], False

    def __call__(self, value, count=2):
        space = self.held(self.space, value)
        if not space.free:
            return float(self.objective(*space.values(np.zeros(0)))) - self.cut
        objective = (
            in_order(self.objective, space) if "late_scale" in space.roles else self.objective
        )
        ends = search.search(objective, space, [space.point(v) for v in self.starts], count)
        top = ends.value.argmax()
        self.starts[-1] = space.values(ends.point[top])
        self.at_reach = not ends.peak[top] and (np.abs(ends.point[top]) > search.REACH - 1).any()
        return ends.best() - self.cut

    def surely(self, value):
        """A profile under the cut may be the reference's own failure, so it searches again."""
        return found if (found := self(value)) >= -OFF else self(value, 30)


def reaches_singularity(case, data, estimate):
    """Whether the likelihood ratio accepts the shapes at which a tail's likelihood has no bound."""
    if not (tails := [name for name, role in case.roles.items() if role == "tail"]):
        return False
    space, objective = case.space(data).holding(tails[0], UNBOUNDED), case.likelihood(data)
    scales = -UNBOUNDED * space.last * (1 + np.geomspace(1e-12, 10, 400))
    height = np.nanmax(objective(np.full(400, UNBOUNDED), scales))
    return height > objective(*np.array(estimate)) - judges.Z**2 / 2 - OFF


def limit_fault(case, data, result, name, side, held, scale):
    """`scale` takes the estimand to a variable with no bounds, and back."""
    estimate, limit, (there, back) = judges.estimate_of(case, result), result[side][name], scale
    profile, end = Profile(case, data, estimate, held), there(limit)
    if (centre := there(result["estimate"][name])) == end:
        return ""
    centre = centre if np.isfinite(centre) else 8 * np.sign(centre)
    what = f"{name}'s {side} limit {limit:.6g} from {judges.shown(estimate)} is too"
    if np.isinf(end) and reaches_singularity(case, data, estimate):
        outward = "lower" if case.roles.get(name) == "tail" else "upper"
        return "" if side == outward else f"{what} long: the singularity is on the other side"
    if np.isinf(end):  # it spans any dip between parts of the region
        for at in back(centre + np.sign(end) * np.array(OUTWARD)):
            found = profile.surely(at)
            if profile.at_reach:  # of another parameter, so the reference cannot tell
                return ""
        return f"{what} long: at {at:.5g} the profile is {found:.2g}" if found < -OFF else ""
    if case.roles.get(name) == "share" and min(limit, 1 - limit) < 1e-9:  # it stands for the end
        return ""
    if (found := profile.surely(limit)) > OFF or (found < -OFF and not profile.at_reach):
        return f"{what} {'short' if found > 0 else 'long'}: the profile is {found:.2g} off the cut"
    for at in back(end + np.array(BEYOND) * np.clip(end - centre, -4, 4))[
        : 2 * (len(estimate) > 2)
    ]:
        if (found := profile(at)) > OFF:
            return f"{what} short: at {at:.5g} the profile is {found:.2g} over the cut"
    return ""


def aims(case, data):
    """By estimand: how to hold it, and its scale."""
    space = case.space(data)

    def parameter(name):
        own = type(space)({name: case.roles[name].removesuffix("^beta")}, space.unit)
        there, back = own.maps(name, {})[::-1]
        return lambda space, value: space.holding(name, value), (there, back)

    def quantile(space, value):
        def scale(others):
            return value / case.law.quantile(
                0.1, *((others | {"scale": 1.0})[n] for n in case.roles)
            )

        return space.holding("scale", scale)

    found = {name: parameter(name) for name in case.roles}
    if (
        getattr(case, "law", None)
        and case.law.inverse
        and "scale" in case.roles
        and case.law.support == "positive"
    ):
        found["B10"] = quantile, found["scale"][1]
    return found


def judge(ledger, area, case, data, result):
    if not result.kept:
        return ledger.failed(area, result.where)  # whether rightly, test_likelihood asks
    own = [
        (name, side, *aim) for name, aim in aims(case, data).items() for side in ("lower", "upper")
    ]
    missing = [f"{name}'s {side} limit" for name, side, *_ in own if np.isnan(result[side][name])]
    faults = [
        limit_fault(case, data, result, *aim) for aim in own if not np.isnan(result[aim[1]][aim[0]])
    ]
    if missing and not any(faults):
        return ledger.failed(area, result.where, f"there is a fit, but no {', '.join(missing)}")
    return ledger.kept(area, result.where, *faults)


@pytest.mark.parametrize("family", CASES)
def test_profile_limits(ledger, family):
    for case in CASES[family]:
        more = {"B10": "quantile(0.1)"} if case.law.inverse else {}
        for data, result in Run(case, ENTRIES, 3 if len(case.truth) < 3 else 1, more):
            judge(ledger, "profile limits", case, data, result)
