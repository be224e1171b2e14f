import numba

import mcstudy


@mcstudy.method
def jittered(sample, rng):
    return sample.failure_times.mean() + rng.uniform()


@mcstudy.method
@numba.njit
def exposure(sample):
    scale = (sample.times * (sample.failures + sample.withdrawn)).sum() / sample.failures.sum()
    return scale, scale / sample.failures.sum() ** 0.5
