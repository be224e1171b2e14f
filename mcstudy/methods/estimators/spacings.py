"""Maximum product of spacings: prod (F(x_i) - F(x_(i-1))) over the m + 1 gaps from 0 to 1.

Cheng and Amin (1983), JRSS B 45, 394-403, who replace a tied spacing by the density. Each withdrawn
unit adds a factor S, as in Ng, Luo, Hu and Duan (2012), Journal of Statistical Computation and
Simulation 82, 1661-1678. The product is the likelihood of one unit in each gap, so it is built so.
"""

import numpy as np

from mcstudy.likelihood.coordinates import coordinates
from mcstudy.likelihood.objective import likelihood
from mcstudy.methods.base import Setting
from mcstudy.methods.estimators.maximiser import Maximiser
from mcstudy.methods.estimators.strata import require_strata, strata
from mcstudy.sampling.marginal import side_by_side
from mcstudy.sampling.samples import Samples
from mcstudy.sampling.sections import LOWER, Kind, Section, Sections
from mcstudy.symbolic.expr import nodes

# A spacing this small, relative to the data, has lost six digits, and the density is nearer.
_TIED = 1e-6
_OUTER = 2  # spacings at each end, which are too wide for the midpoint rule
_LONG = 15  # times; a shorter sample has too few inner spacings to repay a rough climb
_SLOW = ("log_gamma_tail", "call")  # nor is it repaid unless the cdf is a series or an integral
_KINDS = (Kind.EXACT, Kind.RIGHT, Kind.LEFT, Kind.INTERVAL)


def _sections(population: int) -> Sections:
    return tuple(Section(kind, population) for kind in _KINDS)


def _gaps(samples: Samples, population: int, rough: bool) -> Samples:
    """If `rough`, an inner spacing is a failure at its middle: the midpoint rule, with no cdf."""
    time, failed = samples.time, samples.failures > 0
    rank = np.cumsum(failed, axis=1)
    previous = np.zeros(time.shape)
    previous[:, 1:] = time[:, :-1] if failed.all() else samples.latest_failure[:, :-1]
    if rough:
        narrow = (rank > 1 + _OUTER) & (rank <= rank[:, -1:] - _OUTER) & failed
        time, logs = np.where(narrow, 0.5 * (previous + time), time), None
    else:
        narrow = time - previous <= _TIED * np.minimum(np.abs(time), time[:, -1:] - time[:, :1])
        logs = samples.log_time
    counts = np.empty((len(narrow), len(_KINDS), time.shape[1]))
    counts[:, 0], counts[:, 3] = failed & (rank > 1) & narrow, failed & (rank > 1) & ~narrow
    counts[:, 1] = samples.withdrawn + (failed & (rank == rank[:, -1:]))
    counts[:, 2] = (failed & (rank == 1)) * (1 + samples.unseen)
    columns = {**samples.columns, LOWER: previous}
    return Samples(time, counts, _sections(population), columns, logs)


class Spacings(Maximiser):
    def __init__(self, setting: Setting) -> None:
        require_strata(setting)
        places = range(len(setting.model.populations))
        self._sections = tuple(section for place in places for section in _sections(place))
        space = coordinates(setting.model, setting.free)
        super().__init__(likelihood(space, self._sections), setting.known)
        self.least_failures = len(setting.free)
        self.width = len(_KINDS) * setting.scheme.width
        self._slow_cdf = any(node.op in _SLOW for node in nodes(*self.objective.terms))

    def weigh(self, samples: Samples, rough: bool = False) -> Samples:
        parts = [_gaps(own, place, rough) for place, own in strata(self.space.model, samples)]
        return side_by_side(parts, self._sections)

    def approximate(self, samples: Samples) -> Samples | None:
        repays = self._slow_cdf and samples.time.shape[1] >= _LONG
        return self.weigh(samples, rough=True) if repays else None
