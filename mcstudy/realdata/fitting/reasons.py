"""Why a fit ended as it did, in words."""

import math

from mcstudy.families.structure import confounded
from mcstudy.families.validity import fault
from mcstudy.methods.base import Setting
from mcstudy.records import Status
from mcstudy.sampling.samples import Samples


def reason(
    status: Status, setting: Setting, samples: Samples, ended_at: dict[str, float], limit: float
) -> str:
    """For any status but OK. `limit` is what the log-likelihood approaches, or NaN."""
    if status == Status.POOR_CHAIN:
        return "the chain mixed poorly, so do not rely on these: raise draws, or use proper priors"
    if status == Status.UNSTABLE:
        return "the draws do not settle these expectations, so do not rely on them: use a median"
    if status == Status.IMPROPER:
        return "the posterior does not integrate: use a proper prior"
    if status == Status.LOCAL_MAXIMUM:
        height = f", where the log-likelihood reaches {limit:.6g}" if math.isfinite(limit) else ""
        return f"a local maximum: the fit is better far along a ridge{height}"
    if status == Status.NO_FAILURES:
        empty = [name for name in setting.free if math.isnan(ended_at.get(name, 0.0))]
        return f"a group or a cause has no failure, so there is no estimate of {' or '.join(empty)}"
    if status == Status.NOT_IDENTIFIABLE:
        if not (lost := setting.model.is_family and confounded(setting.family, setting.free)):
            return "many values of the parameters fit these data equally well: give one as known"
        return (
            f"{' and '.join(lost)} can change together without changing the distribution: "
            f"give {lost[-1]} as known"
        )
    if status == Status.BOUNDARY:
        domains = setting.model.parameters
        edges = {n: v for n, v in ended_at.items() if v in (domains[n].low, domains[n].high)}
        where = f" ({_listed(edges)})" if edges else ""
        return (
            f"the best fit is at the edge of the range{where}, where standard errors do not apply"
        )
    if math.isnan(limit) and (cause := _lack(samples, len(setting.free))):
        return cause
    if status == Status.UNDEFINED:
        return "the method has no estimate for these data"
    text = "the search did not settle"
    if status == Status.NO_MAXIMUM:
        text = "no interior maximum: the fit keeps improving as the parameters run off"
        text += f", and the log-likelihood approaches {limit:.6g}" if math.isfinite(limit) else ""
    ended = {name: ended_at[name] for name in setting.free if name in ended_at}
    if ended and not any(map(math.isnan, ended.values())):
        text += f" (stopped at {_listed(ended)})"
    return text


def doubt(setting: Setting, values: dict[str, float], loglik: float) -> str:
    """What is amiss with the estimates of a method that itself ended well."""
    if missing := [name for name, value in values.items() if math.isnan(value)]:
        return f"these data give no finite estimate of {' or '.join(missing)} by this method"
    if infinite := [name for name, value in values.items() if math.isinf(value)]:
        return f"the estimate of {' and '.join(infinite)} is infinite"
    for name, domain in setting.model.parameters.items():
        if not domain.low <= values[name] <= domain.high:
            return f"the estimate of {name} is out of its range, as it must be {domain}"
    if loglik == -math.inf:
        return "some of the data are impossible at these estimates, so the likelihood is 0"
    if setting.model.is_family and not isinstance(setting.family.identity, str):  # typed in
        return fault(setting.family, values)
    return ""


def _lack(samples: Samples, free: int) -> str:
    """What the data lack, where that is plain."""
    seen = samples.time[samples.failing > 0]
    if not len(seen):
        return "nothing failed, so the data only say that lifetimes are long"
    if (last := samples.time.max()) == 0:
        return "every time is 0"
    if seen.min() == last and free > 1 and samples.failures.any():
        which = "the one failure is" if samples.failed[0] == 1 else "every failure is"
        return (
            f"{which} at {seen[0]:g} and no unit outlived that, so the data show no spread: "
            "use a one-parameter family, or give a parameter as known"
        )
    return ""


def _listed(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
