import numpy as np
import pytest


@pytest.fixture
def censored():
    """Sixty Weibull lifetimes, about a third of them censored at random."""
    rng = np.random.default_rng(11)
    life, stop = 10 * rng.weibull(1.6, 60), rng.exponential(25, 60)
    return {"time": np.minimum(life, stop), "event": (life <= stop).astype(int)}


@pytest.fixture
def complete():
    return 10 * np.random.default_rng(12).weibull(1.6, 40)


@pytest.fixture
def chen():
    parameters = {"lambda": "positive", "beta": "positive"}
    return {"chen": {"parameters": parameters, "cdf": "1 - exp(lambda * (1 - exp(x^beta)))"}}
