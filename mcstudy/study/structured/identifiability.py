"""Whether a design can identify a model: the scores of simulated samples must span every direction.

That is the rank condition on the expected information of Rothenberg (1971), Econometrica 39.
"""

from collections.abc import Sequence

import numpy as np

from mcstudy.errors import InputError
from mcstudy.likelihood.coordinates import coordinates
from mcstudy.likelihood.objective import log_likelihood_jet
from mcstudy.methods.base import Setting
from mcstudy.numerics.streams import Streams
from mcstudy.sampling.sections import Kind

_PILOTS = 64, 4096  # samples; the second is for what few samples show, such as a late step
_NUMBERS = 1 << 24  # bounds the second's memory
_LEAST_SINGULAR_VALUE = 1e-9  # with columns of length 1; rounding reaches 1e-14
_LEAST_PART = 1e-5  # of such a direction: rounding over the least singular value


def unidentified(scores: np.ndarray, free: Sequence[str]) -> list[str]:
    """The parameters in any direction that these (samples, free) scores leave out."""
    lengths = np.linalg.norm(scores, axis=0)
    _, sizes, directions = np.linalg.svd(scores / np.where(lengths > 0, lengths, 1), False)
    parts = np.abs(directions[sizes < _LEAST_SINGULAR_VALUE]).max(axis=0, initial=0)
    return [name for name, part in zip(free, parts, strict=True) if part > _LEAST_PART]


def _thresholds(setting: Setting) -> set[str]:
    """The parameters that move an end of a support, where failures are timed. The extreme failures
    identify them, and the score may not: it is constant for an exponential's location."""
    sections, populations = setting.scheme.sections, setting.model.populations
    timed = (populations[s.population] for s in sections if s.kind is Kind.EXACT)
    ends = (p.express(end) for p in timed for end in (p.family.law.lower, p.family.law.upper))
    return {name for end in ends for name in end.symbols}


def check_identifiable(setting: Setting) -> None:
    model, free, scheme = setting.model, setting.free, setting.scheme
    coordinates(model, free)  # it has the plainer message, for too few levels
    thresholds = _thresholds(setting)
    if not (free := tuple(name for name in free if name not in thresholds)):
        return
    assert setting.truth
    values = setting.truth.values | setting.known
    most = max(2 * len(free), _NUMBERS // (scheme.width * len(free) ** 2))
    for rows in _PILOTS:
        streams = Streams.of("identifiability", 0, min(rows, most))
        samples = scheme.simulate(model, model.matrix(values), streams)
        scores = log_likelihood_jet(model, values, samples, free)[1 : 1 + len(free)].T
        if len(scores := scores[np.isfinite(scores).all(axis=1)]) < len(free):
            return
        if not (lost := unidentified(scores, free)):
            return
    stepped = any(len(arm.steps) > 1 for arm in getattr(model, "arms", ()))
    raise InputError(
        f"the design cannot identify {' and '.join(lost)}: "
        f"{'they can change together' if lost[1:] else 'it can change'} without changing the law "
        f"of the sample. {'See that the test reaches each step, or hold' if stepped else 'Hold'} "
        f'one fixed, as in known = ["{lost[-1]}"]'
    )
