"""Starting points for a mixture: cut the failures into bands, and start a component on each.

These are starts from partitions of the data (McLachlan and Peel 2000, Finite Mixture Models,
section 2.12). A band is a range of shares of the failures, in ascending order of time.
"""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations, pairwise, permutations

import numpy as np

from mcstudy.likelihood.coordinates import Coordinates
from mcstudy.likelihood.coordinates.mixture import MixtureCoordinates
from mcstudy.sampling.samples import Samples

_CUTS = (0.5, 0.25, 0.75, 0.1, 0.9)  # a smaller component has too few failures to start from
_MOST_ORDERS = 6  # all those of three unlike components
Band = tuple[float, float]
# From a family's coordinates, its known parameters and samples, to its parameters by name.
Start = Callable[[Coordinates, dict[str, float], Samples], Mapping[str, np.ndarray]]


def _partitions(count: int) -> Iterator[list[Band]]:
    yield list(pairwise(np.linspace(0, 1, count + 1).tolist()))
    for cuts in combinations(_CUTS, count - 1):
        yield list(pairwise((0.0, *sorted(cuts), 1.0)))
    if count == 2:  # a narrow component inside a wide one
        yield from ([(low, low + 0.4), (0.0, 1.0)] for low in (0.1, 0.3, 0.5))


def _orders(space: MixtureCoordinates) -> list[tuple[str, ...]]:
    """The ways to deal the bands out, less those that only exchange like components."""

    def kind(prefix: str) -> str:
        own = space.components[prefix]
        return prefix if own.known else repr(own.model.identity)

    distinct = {tuple(map(kind, order)): order for order in permutations(space.components)}
    return list(distinct.values())[:_MOST_ORDERS]


def mixture_guesses(
    space: MixtureCoordinates,
    known: dict[str, float],
    samples: Samples,
    constants: np.ndarray,
    start: Start,
) -> np.ndarray:
    """(rows, guesses, p)."""
    failing = np.broadcast_to(samples.failing, samples.time.shape)
    upto = np.cumsum(failing, axis=1) / samples.failed[:, None]
    before = upto - failing / samples.failed[:, None]
    plain = space.values(np.zeros((len(space.free), len(samples))), constants)
    guesses = []
    for bands in dict.fromkeys(map(tuple, _partitions(len(space.components)))):
        for order in _orders(space):
            values, sizes = dict(plain), {}
            for prefix, (low, high) in zip(order, bands, strict=True):
                own = space.components[prefix]
                inside = np.maximum(np.minimum(upto, high) - np.maximum(before, low), 0)
                # The units that had not failed go to the last band.
                counts = [inside * samples.failed[:, None], samples.withdrawn * (high == 1)]
                band = Samples(samples.time, np.stack(np.broadcast_arrays(*counts), axis=1))
                found = start(own, {name: known[prefix + name] for name in own.known}, band)
                values |= {prefix + name: found[name] for name in own.free}
                sizes[f"{prefix}weight"] = band.units
            values |= {name: size / sum(sizes.values()) for name, size in sizes.items()}
            guesses.append(space.point(np.array([values[n] for n in space.free]), constants).T)
    return np.nan_to_num(np.stack(guesses, axis=1))
