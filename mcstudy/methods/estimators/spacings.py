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

# A spacing this small, relative to the data, has lost six digits, and the density is nearer.
_TIED = 1e-6
_KINDS = (Kind.EXACT, Kind.RIGHT, Kind.LEFT, Kind.INTERVAL)


def _sections(population: int) -> Sections:
    return tuple(Section(kind, population) for kind in _KINDS)


def _gaps(samples: Samples, population: int) -> Samples:
    time, failed = samples.time, samples.failures > 0
    rank = np.cumsum(failed, axis=1)
    previous = np.zeros(time.shape)
    previous[:, 1:] = samples.latest_failure[:, :-1]
    tied = time - previous <= _TIED * np.minimum(np.abs(time), time[:, -1:] - time[:, :1])
    counts = np.empty((len(time), len(_KINDS), time.shape[1]))
    counts[:, 0], counts[:, 3] = failed & (rank > 1) & tied, failed & (rank > 1) & ~tied
    counts[:, 1] = samples.withdrawn + (failed & (rank == rank[:, -1:]))
    counts[:, 2] = (failed & (rank == 1)) * (1 + samples.unseen)
    columns = {**samples.columns, LOWER: previous}
    return Samples(time, counts, _sections(population), columns, samples.log_time)


class Spacings(Maximiser):
    def __init__(self, setting: Setting) -> None:
        require_strata(setting)
        places = range(len(setting.model.populations))
        self._sections = tuple(section for place in places for section in _sections(place))
        space = coordinates(setting.model, setting.free)
        super().__init__(likelihood(space, self._sections), setting.known)
        self.least_failures = len(setting.free)

    def weigh(self, samples: Samples) -> Samples:
        parts = [_gaps(own, place) for place, own in strata(self.space.model, samples)]
        return side_by_side(parts, self._sections)
