"""Adaptive random-walk Metropolis on a Sum program, one chain per row."""

import math

import numpy as np

from mcstudy.numerics.jit import invoke, kernel, lean_kernel, subroutine
from mcstudy.numerics.newton import load_row
from mcstudy.numerics.packing import Rows
from mcstudy.numerics.steps import ALONG, BASE, MATRIX, TRIAL, VECTORS, WORKSPACE
from mcstudy.numerics.streams import Streams

_TRUST = 50  # the first proposal counts for this many draws in the adapted one
_BATCH = 5


def sample(
    program: int,
    rows: Rows,
    start: np.ndarray,
    root: np.ndarray,
    streams: Streams,
    burn_in: int,
    draws: int,
) -> np.ndarray:
    """Draws of shape (p, rows, draws). `root` root' is a first guess at the covariance.

    The proposal adapts during the burn-in only, so the kept draws are a plain Markov chain.
    """
    p, count = start.shape
    steps = burn_in + draws
    out = np.empty((p, count, draws))
    noise = streams.normal(steps * p).reshape(count, steps, p), streams.exponential(steps, part=1)
    guess = np.ascontiguousarray(start), np.ascontiguousarray(root)
    _chains(program, rows, *guess, *noise, np.zeros(WORKSPACE), *rows.buffers(), out)
    return out


@subroutine
def _factorise(w: np.ndarray, p: int) -> None:
    """Cholesky's factor of MATRIX, into VECTORS."""
    for i in range(p):
        for j in range(i + 1):
            entry = w[MATRIX + i * p + j]
            for k in range(j):
                entry -= w[VECTORS + i * p + k] * w[VECTORS + j * p + k]
            w[VECTORS + i * p + j] = (
                math.sqrt(max(entry, 1e-12 * w[MATRIX + i * p + i]))
                if i == j
                else entry / w[VECTORS + j * p + j]
            )


@lean_kernel
def _chains(
    program: int,
    rows: Rows,
    start: np.ndarray,
    root: np.ndarray,
    normals: np.ndarray,
    exponentials: np.ndarray,
    w: np.ndarray,
    data: np.ndarray,
    picks: np.ndarray,
    out: np.ndarray,
) -> None:
    p, count, draws = out.shape
    burn_in = normals.shape[1] - draws
    aim = 0.234 + 0.206 / p  # the best acceptance rate falls from 0.44 in one dimension
    for row in range(count):
        load_row(rows, row, p, w, data, picks)
        for i in range(p):
            w[i] = w[BASE + i] = w[ALONG + i] = start[i, row]  # ALONG is the running mean
            for j in range(p):
                w[MATRIX + i * p + j] = 0.0
                for k in range(p):
                    w[MATRIX + i * p + j] += root[i, k, row] * root[j, k, row]
        _factorise(w, p)
        invoke(program, w, data, w[TRIAL:], 0, picks.shape[1])
        here, scale = w[TRIAL], 2.38 / math.sqrt(p)
        for t in range(burn_in + draws):
            for i in range(p):
                jump = 0.0
                for j in range(i + 1):
                    jump += w[VECTORS + i * p + j] * normals[row, t, j]
                w[i] = w[BASE + i] + scale * jump
            invoke(program, w, data, w[TRIAL:], 0, picks.shape[1])
            accepted = here - exponentials[row, t] < w[TRIAL] < math.inf
            if accepted:
                here = w[TRIAL]
                for i in range(p):
                    w[BASE + i] = w[i]
            if t >= burn_in:
                for i in range(p):
                    out[i, row, t - burn_in] = w[BASE + i]
                continue
            scale *= 1.0 + (accepted - aim) / math.sqrt(t + 25.0)
            share = 1.0 / (t + _TRUST)
            for i in range(p):
                for j in range(i + 1):
                    moved = (w[BASE + i] - w[ALONG + i]) * (w[BASE + j] - w[ALONG + j])
                    w[MATRIX + i * p + j] += share * (moved - w[MATRIX + i * p + j])
            for i in range(p):
                w[ALONG + i] += share * (w[BASE + i] - w[ALONG + i])
            if t % 25 == 24:
                _factorise(w, p)


@kernel
def effective_size(chains: np.ndarray) -> np.ndarray:
    """For each row, by Geyer's (1992) initial positive sequence on means of a few draws."""
    count, draws = chains.shape
    sizes, means = np.zeros(count), np.empty(draws // _BATCH)
    for row in range(count):
        centre = variance = 0.0
        for t in range(draws):
            centre += (chains[row, t] - chains[row, 0]) / draws
        means[:] = 0.0
        for t in range(len(means) * _BATCH):
            gap = chains[row, t] - chains[row, 0] - centre
            variance += gap * gap
            means[t // _BATCH] += gap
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
    return sizes
