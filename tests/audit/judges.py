"""What makes a result wrong. Each judge gives the fault in words, or an empty text."""

import numpy as np
from audit import search

HIGHER = 1e-4  # in log-likelihood: an estimate 1.4% of a standard error from the maximum
SE = 0.01  # relative; the reference's second differences are good to about 1e-3 on a flat peak
Z = 1.959963984540054


class Undecided(Exception):
    """The reference disagrees with itself."""


def differs(what, found, expected, relative=0.0, absolute=0.0):
    if found == expected or abs(found - expected) <= absolute + relative * abs(expected) < np.inf:
        return ""
    return f"{what} is {found:.7g}, not {expected:.7g}"


def shown(values):
    return "(" + ", ".join(f"{value:.5g}" for value in values) + ")"


def estimate_of(case, result):
    return [result["estimate"][name] for name in case.roles]


def explore(case, objective, space, result, method=search.search):
    """The ends of climbs from the estimate, the truth and many other points, less any spikes."""
    centres = [estimate_of(case, result)] * result.kept + [case.truth]
    ends = method(objective, space, [space.point(values) for values in centres])
    edges = [[bool(at_edge(space, point))] for point in ends.point]
    if case.spike:
        ends.value[case.spike(*space.values(ends.point)) & (~ends.peak | np.ravel(edges))] = -np.inf
    elif method is search.search and edges[top := ends.value.argmax()][0]:
        # A threshold that meets the data is at its maximum, if the other parameters are.
        (name,), values = at_edge(space, ends.point[top]), space.values(ends.point[top])
        held = space.holding(name, values[list(space.roles).index(name)])
        ends.peak[top] = method(objective, held, [held.point(values)], 1).peak[0]
    return ends


def higher(space, ends, height, among=True):
    if not ends.best(among) > height + HIGHER:
        return ""
    at = np.where(among, ends.value, -np.inf).argmax()
    kind = "maximum" if ends.peak[at] else "point"
    values, gain = space.values(ends.point[at]), ends.value[at] - height
    return f"the {kind} {shown(values)} is better by {gain:.2g}"


def optimum(ledger, area, case, objective, space, result, *more, least=True, method=search.search):
    """Judges an estimate that should maximise `objective`. `more` are further faults, each a
    function of nothing; `least` says whether the sample has the failures that the method needs."""
    if not result.kept and not least:
        return ledger.failed(area, result.where)
    ends = explore(case, objective, space, result, method)
    if not result.kept:
        # A failure is false where a strict maximum is as high as anything else.
        on_top = ends.peak & (ends.value > ends.best() - 1e-8)
        found = shown(space.values(ends.point[on_top.argmax()]))
        return ledger.failed(area, result.where, f"the best is at {found}" if on_top.any() else "")
    estimate = estimate_of(case, result)
    height = float(objective(*np.array(estimate)))
    if np.isnan(height) and result.status == "boundary":  # the formula may have only a limit there
        height = float(objective(*space.values(space.point(estimate))))
    if not np.isfinite(height):
        return ledger.kept(area, result.where, f"the objective is {height} at {shown(estimate)}")
    local = result.status == "local_maximum"  # it claims only that its own climb has ended
    if fault := higher(space, ends, height, np.arange(len(ends.peak)) == 0 if local else True):
        return ledger.kept(area, result.where, f"{fault} than {shown(estimate)}")
    if fault := higher(space, ends, height, ends.peak):
        return ledger.failed(area, result.where, f"{fault} than {shown(estimate)}")
    try:
        return ledger.kept(area, result.where, *(fault() for fault in more))
    except Undecided:
        return ledger.undecided(area, f"{result.where} at {shown(estimate)}")


def at_edge(space, point):
    """The parameters that are at the data's edge, and count as known."""
    ends = ("start", "positive start", "end")
    return [n for n, u in zip(space.free, point, strict=True) if space.roles[n] in ends and u < -16]


def wald(case, objective, space, result, estimands=None):
    """Standard errors from the curvature of `objective`, and the limits that follow from them."""
    if result.status == "boundary":
        return ""
    estimate = estimate_of(case, result)
    held = at_edge(space, space.point(estimate))
    for name in held:
        space = space.holding(name, result["estimate"][name])
    point = space.point(estimate)
    root = search.covariance_root(objective, space, point)
    if not np.abs(root).max() < 100 * search.LEVEL:
        if np.isnan(list(result["se"].values())).all():
            return ""
        return f"it is level at {shown(estimate)}, with errors {shown(result['se'].values())}"
    functions = {n: lambda *v, j=j: v[j] for j, n in enumerate(case.roles) if n not in held}
    faults = []
    for name, function in (functions | ({} if held else estimands or {})).items():
        value, se = (
            function(*np.array(estimate)),
            search.standard_error(function, space, point, root),
        )
        found = {column: result[column][name] for column in ("estimate", "se", "lower", "upper")}
        if differs("", found["se"], se, SE, 1e-9 * abs(value)) and found["se"] > 0:
            roots = (search.covariance_root(objective, space, point, size) for size in (0.25, 4))
            others = [search.standard_error(function, space, point, root) for root in roots]
            if all(differs("", other, se, SE / 4) for other in others) or not all(
                differs("", found["se"], other, SE) for other in others
            ):
                raise Undecided
        if name not in functions and np.isnan(found["se"]) and (value < 1e-15 or se < 1e-9):
            continue  # a probability that is 0 or 1 to rounding has no standard error
        faults += [
            differs(name, found["estimate"], value, 1e-7, 1e-300),
            differs(f"the se of {name}", found["se"], se, SE, 1e-9 * abs(value) + 1e-300)
            or differs(
                f"{name}'s lower limit", found["lower"], value - Z * se, 1e-7, 2 * SE * se + 1e-300
            )
            or differs(
                f"{name}'s upper limit", found["upper"], value + Z * se, 1e-7, 2 * SE * se + 1e-300
            ),
        ]
    return "; ".join(filter(None, faults)) + (f" at {shown(estimate)}" if any(faults) else "")


def mle(ledger, area, case, data, result, estimands=None):
    objective, space = case.likelihood(data), case.space(data)

    def errors():
        return wald(case, objective, space, result, estimands)

    optimum(ledger, area, case, objective, space, result, errors, least=data.failing.any())


def values(ledger, area, result, /, relative=1e-5, absolute=0.0, **expected):
    """Judges a result whose `expected` columns are known, each by estimand."""
    if not result.kept:
        return ledger.failed(area, result.where, f"the reference has {expected}")
    faults = (
        differs(f"the {column} of {name}", result[column][name], value, relative, absolute)
        for column, own in expected.items()
        for name, value in own.items()
    )
    return ledger.kept(area, result.where, *faults)


def fitted(case, data, count=None, start=None):
    """The reference's own fit: its values, its height, and whether that is a strict maximum."""
    space = case.space(data)
    ends = search.search(case.likelihood(data), space, [space.point(start or case.truth)], count)
    at = (ends.value + 1e-8 * ends.peak).argmax()
    return np.array(space.values(ends.point[at])), ends.value[at], ends.peak[at]


class Plain:
    """A space whose variables are the values."""

    @staticmethod
    def values(points):
        return np.moveaxis(points, -1, 0)
