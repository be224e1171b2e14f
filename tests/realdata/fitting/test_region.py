import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import mcstudy

TIMES = 5 + np.random.default_rng(8).exponential(2, 12)


def region(kind, **options):
    return mcstudy.fit(TIMES, "exponential2", "region", kind=kind, **options).best


def test_the_balanced_region_is_the_textbook_one():
    each, first, excess = math.sqrt(0.9), TIMES.min(), (TIMES - TIMES.min()).sum()
    reach, (low, high) = -math.log(1 - each) / 12, stats.gamma(11).interval(each)
    fit = region("qw-balanced", level=0.9)
    assert fit.region.area == approx(reach * excess**2 * (low**-2 - high**-2) / 2)
    assert fit.intervals["scale"] == approx((excess / high, excess / low))
    assert fit.intervals["location"] == approx((first - reach * excess / low, first))


@pytest.mark.parametrize("kind", ["qw-optimal", "t-partial", "minimum-area"])
def test_outline_intervals_and_band_agree_with_the_points_inside(kind):
    found = region(kind).region
    location, scale = found.outline()
    shoelace = location @ np.roll(scale, 1) - scale @ np.roll(location, 1)
    assert abs(shoelace) / 2 == approx(found.area, rel=1e-4)

    rng = np.random.default_rng(9)
    points = rng.uniform([3.5, 0.3], [5.5, 7], (6000, 2))
    inside = points[[found.contains(*point) for point in points]]
    share = found.area / (2 * 6.7)
    assert len(inside) / 6000 == approx(share, abs=4 * math.sqrt(share * (1 - share) / 6000))

    law = stats.expon(*inside.T)
    for (lower, upper), values in (
        (found.interval("mean"), law.mean()),
        (found.band(7), law.cdf(7)),
    ):
        slack = 0.15 * (upper - lower)
        assert lower <= values.min() < lower + slack and upper - slack < values.max() <= upper
    assert found.interval("cdf(7)") == approx(found.band(7))


def test_an_extreme_inside_the_region_is_found():
    fit = region("qw-balanced")
    location, scale = fit.estimates["location"] - 0.2, fit.estimates["scale"]
    lower, _ = fit.region.interval(f"(location - {location})^2 + (scale - {scale})^2")
    assert lower == approx(0, abs=1e-3)


def test_a_point_is_tested():
    near = region("t-optimal", null={"location": 4.9, "scale": 2})
    late = region("t-optimal", null={"location": 6, "scale": 2})
    assert near.rejected == {"location = 4.9, scale = 2": False}
    assert late.rejected == {"location = 6, scale = 2": True}
