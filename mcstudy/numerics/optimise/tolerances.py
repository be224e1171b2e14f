"""The tolerances of the searches, each with its reason.

Values are in units of log-likelihood. Lengths are in the search's variables, in which a step of 1
is a moderate change (`likelihood/coordinates`). Kernels read these as constants.
"""

from typing import NamedTuple


class Convergence(NamedTuple):
    """When a climb ends."""

    gain: float = 1e-9  # far below any statistical difference, and above the sum's rounding
    units: float = 100.0  # beyond this many, the rounding and so `gain` grow with the sample
    step: float = 1e-6  # that step is still taken, and Newton's method squares the error
    stalled_step: float = 1e-3  # enough where the value no longer changes in its digits
    noise: float = 1e-13  # relative rounding error of a sum of some hundreds of terms
    level_slope: float = 100.0  # in `gain`s: at a limit, a smaller slope has nothing left to add
    concave_stalls: int = 1  # steps with no gain after which the objective counts as level
    convex_stalls: int = 7  # more, since a level stretch may be the far side of a maximum
    ordinary: float = 8.0  # within this of 0, a level stretch is more often a flat maximum
    ordinary_stalls: int = 30  # so there a climb goes on until its steps shrink
    at_limit: float = 1e-9  # a step cut short at a limit reaches it to rounding
    far: float = 12.0  # a factor of 160,000 in a parameter: only ridges lead there
    linear: float = 1e3  # a variable with a wider limit is no log, and is not far at 12
    far_linear: float = 100.0  # a shift of so many stretches puts an edge at the data
    flat: float = 1e3  # a variance above this, that far out, may rest on rounding errors


class TrustRegion(NamedTuple):
    """The ratios are those of Nocedal and Wright (2006), algorithm 4.1."""

    first: float = 2.0  # starts are about this far apart
    largest: float = 100.0  # crosses the range of any variable in a few steps
    smallest: float = 1e-13  # a shorter step does not change the point
    poor: float = 0.25  # of the actual gain to the predicted one: shrink below this
    good: float = 0.75  # and grow above this
    exponential: float = 1.1  # a full step on -e^-u has the ratio 1.26, on a parabola 1
    long_step: float = 0.5  # such a step has length 1; shorter ones are converging
    most_strides: float = 8.0  # longer extrapolations jump over maxima


class Ranking(NamedTuple):
    """How the ends of several climbs are compared."""

    tie: float = 1e-7  # two climbs to one maximum agree to this
    stuck_tie: float = 1e-4  # a climb that is stuck has often been climbing rounding errors
    apart: float = 2.0  # starts closer than this tend to reach the same maximum
    same_point: float = 0.05  # a Newton step that lands this near an earlier end will reach it
    near_gain: float = 0.1  # if it predicts no more than this, so that the quadratic model holds
    same_value: float = 1e-3  # and promises no more than this above that end
    one_place: float = 6.0  # beyond this, climbs in one direction follow the same ridge
    spike: float = 1e-6  # a smaller clearance, with the value still rising, is a singularity
    spike_slope: float = (
        1e-4  # a singularity keeps a slope of order 1, while a finite limit loses it
    )


class ProfileWalk(NamedTuple):
    """How a variable's profile is followed away from a maximum."""

    variance: float = 0.09  # with less, the profile has fallen by `drop` within one step
    drop: float = 3.0  # in trials, no deeper valley had higher ground behind it
    first_step: float = 0.6  # maxima closer than this differ by next to nothing
    growth: float = 1.3  # profiles flatten outward; 12 steps cover a variable's range
    steps: int = 12
    gain: float = 1e-4  # the height is needed only roughly
    screening_gain: float = 1e-3  # with that gain added, the height is right to within `gain`
    iterations: int = 25  # from a predicted point, more are needed only where the formula fails


class Edge(NamedTuple):
    """When a climb is taken to be on a ridge along which the stretch tends to 0."""

    patience: int = 15  # steps; most climbs have ended by then
    far: float = 8.0  # with a smaller shift, the ridge is still straight enough
    iterations: int = 40  # about three for each factor of e in the stretch


class Batched(NamedTuple):
    """Newton's method on eight samples at once."""

    iterations: int = 12  # an ordinary fit takes 3 to 6, and a slow one holds up its neighbours
    longest_step: float = 1.5  # beyond it the quadratic model is rarely to be trusted
    retreat: float = 0.3  # the share of a step that is tried after it has led downhill
    unforeseen: float = 0.5  # with a larger share, squared, the last move says little of the next
    fall: float = 1e-12  # relative; a smaller fall is rounding
    cancellation: float = 1e4  # a value this much smaller than its parts still has 12 digits
    rough_gain: float = 0.25  # a predicted gain below this is right to a few hundredths
    binning: float = 0.3  # it moves a profile's heights apart by less than this
    binned_gain: float = 0.01  # that step ends nearer the peak than binning lets it be known


CONVERGENCE, REGION, RANKING, WALK = Convergence(), TrustRegion(), Ranking(), ProfileWalk()
EDGE, BATCHED = Edge(), Batched()
