"""Adaptive random-walk Metropolis on a Sum program, one chain per row, and its diagnostics.

The proposal is normal, with covariance scale^2 C. During the burn-in C follows the covariance of
the chain so far (Haario, Saksman and Tamminen 2001, Bernoulli 7), and the scale is steered to the
best acceptance rate (Andrieu and Thoms 2008, Statistics and Computing 18, algorithm 4).
"""

import math

import numpy as np

from mcstudy.compiler.emitter import LANES
from mcstudy.compiler.jit import invoke, kernel, subroutine
from mcstudy.compiler.packing import Rows, aligned, pack_batch
from mcstudy.compiler.sums import Sum
from mcstudy.numerics.cholesky import factorise
from mcstudy.numerics.optimise.newton import load_row
from mcstudy.numerics.streams import Streams

_TRUST = 50  # the first proposal counts for this many draws in the adapted one
_RENEWAL = 25  # draws between factorisations of C, which cost more than a step
_BATCH = 5  # draws are averaged in fives, within which a random walk barely moves
_PARTS = 4  # of a chain for R-hat, which then compares as many pieces as two split chains give
_HERE, _SCALE, _POINT, _MEAN = range(4)  # the rows of a chain's state
_COVARIANCE, _FACTOR, _ROOT = range(3)  # of its flat matrices; the first is a lower triangle


def sample(
    density: Sum,
    rows: Rows,
    start: np.ndarray,
    root: np.ndarray,
    streams: Streams,
    burn_in: int,
    draws: int,
    temperature: float = 1.0,
) -> np.ndarray:
    """(p + 1, rows, draws): draws from density^(1 / temperature), and last their log density.

    `start` is (p, rows). `root` is (p, p, rows), and root root' a first guess at the covariance.

    The proposal adapts during the burn-in only, so the kept draws are a plain Markov chain.
    """
    (p, count), steps = start.shape, burn_in + draws
    program, lanes = (density.batched(), LANES) if rows.short else (density.address, 1)
    out = np.empty((p + 1, count, draws))
    allowed_falls = temperature * streams.exponential(steps, part=1)
    noise = streams.normal(steps * p).reshape(count, steps, p), allowed_falls
    guess = np.ascontiguousarray(start), np.ascontiguousarray(root)
    room = aligned((2 * p + len(rows.constants)) * lanes), aligned(lanes)
    room[0][:] = 0
    state = np.zeros((lanes, 4, p)), np.zeros((lanes, 3, p * p))
    _chains(program, rows, *guess, *noise, *room, *state, *rows.buffers(lanes), out)
    return out


@subroutine
def _renew_proposal(matrices: np.ndarray, p: int) -> None:
    """The covariance's lower triangular root. If rounding has left it none, the last one stays."""
    factor = matrices[_FACTOR]
    factorise(matrices[_COVARIANCE], p, factor)
    for i in range(p):
        if not 0.0 < factor[i * p + i] < math.inf:
            return
    for j in range(p):
        size = 1.0 / math.sqrt(factor[j * p + j])
        for i in range(j, p):
            matrices[_ROOT, i * p + j] = size if i == j else size * factor[i * p + j]


@subroutine
def _adapt(state: np.ndarray, matrices: np.ndarray, t: int, accepted: bool) -> None:
    p, share = state.shape[1], 1.0 / (t + _TRUST)
    aim = 0.234 + 0.206 / p  # the best acceptance rate falls from 0.44 in one dimension
    state[_SCALE, 0] *= 1.0 + (accepted - aim) / math.sqrt(t + 25.0)
    for i in range(p):
        for j in range(i + 1):
            moved = (state[_POINT, i] - state[_MEAN, i]) * (state[_POINT, j] - state[_MEAN, j])
            at = i * (i + 1) // 2 + j
            matrices[_COVARIANCE, at] += share * (moved - matrices[_COVARIANCE, at])
    for i in range(p):
        state[_MEAN, i] += share * (state[_POINT, i] - state[_MEAN, i])
    if t % _RENEWAL == _RENEWAL - 1:
        _renew_proposal(matrices, p)


@kernel
def _chains(
    program: int,
    rows: Rows,
    start: np.ndarray,
    root: np.ndarray,
    normals: np.ndarray,
    exponentials: np.ndarray,
    w: np.ndarray,
    density: np.ndarray,
    state: np.ndarray,
    matrices: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    out: np.ndarray,
) -> None:
    (p, count), draws, width = start.shape, out.shape[2], len(state)
    burn_in = normals.shape[1] - draws
    for first in range(0, count, width):
        lanes = min(width, count - first)
        if width == 1:
            load_row(rows, first, p, w, data, picks)
        else:
            pack_batch(rows, first, True, 2 * p, w, data, picks)
        for lane in range(lanes):
            for i in range(p):
                w[i * width + lane] = start[i, first + lane]
                state[lane, _POINT, i] = state[lane, _MEAN, i] = start[i, first + lane]
                for j in range(i + 1):
                    entry = 0.0
                    for k in range(p):
                        entry += root[i, k, first + lane] * root[j, k, first + lane]
                    matrices[lane, _COVARIANCE, i * (i + 1) // 2 + j] = entry
                    matrices[lane, _ROOT, i * p + j] = math.sqrt(entry) if i == j else 0.0
            _renew_proposal(matrices[lane], p)
        invoke(program, w, data, density, 0, picks.shape[1])
        for lane in range(lanes):
            state[lane, _HERE, 0], state[lane, _SCALE, 0] = density[lane], 2.38 / math.sqrt(p)
        for t in range(burn_in + draws):
            for lane in range(lanes):
                for i in range(p):
                    jump = 0.0
                    for j in range(i + 1):
                        jump += matrices[lane, _ROOT, i * p + j] * normals[first + lane, t, j]
                    w[i * width + lane] = state[lane, _POINT, i] + state[lane, _SCALE, 0] * jump
            invoke(program, w, data, density, 0, picks.shape[1])
            for lane in range(lanes):
                here, there = state[lane, _HERE, 0], density[lane]
                accepted = (here - exponentials[first + lane, t] < there) & (there < math.inf)
                if accepted:
                    state[lane, _HERE, 0] = there
                    for i in range(p):
                        state[lane, _POINT, i] = w[i * width + lane]
                if t < burn_in:
                    _adapt(state[lane], matrices[lane], t, accepted)
                else:
                    out[p, first + lane, t - burn_in] = state[lane, _HERE, 0]
                    for i in range(p):
                        out[i, first + lane, t - burn_in] = state[lane, _POINT, i]


def mixing(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (p, rows, draws): each row's least effective sample size and greatest split R-hat.

    R-hat is that of Gelman et al. (2013), Bayesian Data Analysis, 3rd edition, section 11.4.
    """
    p, count, draws = chains.shape
    length = draws // _PARTS
    parts = chains[:, :, : length * _PARTS].reshape(p, count, _PARTS, length)
    within, between = parts.var(axis=3, ddof=1).mean(axis=2), parts.mean(axis=3).var(axis=2, ddof=1)
    r_hat = np.sqrt((length - 1) / length + between / within)
    sizes = effective_size(chains.reshape(-1, draws)).reshape(p, count)
    return sizes.min(axis=0), r_hat.max(axis=0)


def effective_size(chains: np.ndarray) -> np.ndarray:
    """For each row, by Geyer's (1992) initial positive sequence on means of a few draws."""
    sizes = np.zeros(len(chains))
    _effective_sizes(chains, np.empty(chains.shape[1] // _BATCH), sizes)
    return sizes


@kernel
def _effective_sizes(chains: np.ndarray, means: np.ndarray, sizes: np.ndarray) -> None:
    count, draws = chains.shape
    for row in range(count):
        centre = variance = 0.0
        for t in range(draws):
            centre += chains[row, t] - chains[row, 0]
        centre = chains[row, 0] + centre / draws
        for batch in range(len(means)):
            total = squares = 0.0
            for t in range(batch * _BATCH, (batch + 1) * _BATCH):
                total += chains[row, t] - centre
                squares += (chains[row, t] - centre) ** 2
            means[batch], variance = total, variance + squares
        spread = 0.0
        for lag in range(0, len(means) - 1, 2):
            even = odd = 0.0
            for t in range(len(means) - lag - 1):
                even += means[t] * means[t + lag]
                odd += means[t] * means[t + lag + 1]
            if lag and even + odd <= 0.0:
                break
            spread += 2.0 * odd + (2.0 if lag else 1.0) * even
        if variance > 0.0:
            sizes[row] = draws * variance / max(spread, variance)
