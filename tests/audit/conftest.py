import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _quiet():
    """References work out both branches of a choice, and one may overflow."""
    with np.errstate(all="ignore"):
        yield
