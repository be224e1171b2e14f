import numpy as np
from numpy.polynomial import legendre
from numpy.testing import assert_array_equal

from mcstudy.compiler import quadrature


def test_the_nodes_do_not_depend_on_the_last_bits_of_lapack(monkeypatch):
    """They are compiled into the cache, which other processes share."""
    expected, roots, rng = quadrature._lobatto(), legendre.Legendre.roots, np.random.default_rng(1)

    def disturbed(self):
        found = roots(self)
        return found + rng.normal(0, 1e-15, found.shape)

    monkeypatch.setattr(legendre.Legendre, "roots", disturbed)
    for _ in range(20):
        for found, right in zip(quadrature._lobatto(), expected, strict=True):
            assert_array_equal(found, right)
