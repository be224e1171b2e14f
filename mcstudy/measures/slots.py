"""Where each running sum lies in a tally's array."""

from mcstudy.records import STATUS_NAMES

# Stored tallies are read by position: raise this whenever a position changes.
FORMAT = 1

# A method's header.
VERSION, TARGETS, LOSSES = 0, 1, 2
GIVEN = 3  # bit i is set where the method reports records.COLUMNS[i]
MESSAGES = 4  # replicates in which a plug-in raised or warned
STATUS = 5  # a count for each status
FIRST = STATUS + len(STATUS_NAMES)  # each status's first replicate, from 1; 0 for none
HEADER = FIRST + len(STATUS_NAMES)

# A target's row. Moments are a count, a mean and the central sums of powers 2, 3 and 4.
MOMENTS = 5
ESTIMATE, SPREAD, ERROR, RELATIVE, SQUARED, ABSOLUTE, VARIANCE, WIDTH, AREA, SELECTED, ESS = range(
    0, 11 * MOMENTS, MOMENTS
)
# Joint moments are those of x, those of y, and the central sums of xy, xxy, xyy and xxyy.
JOINT = 2 * MOMENTS + 4
SPREAD_AND_VARIANCE = ESS + MOMENTS
PAIRED_SPREAD = SPREAD_AND_VARIANCE + JOINT  # x is the method's, y the reference's
PAIRED_SQUARED = PAIRED_SPREAD + JOINT  # x is the method's minus y, the reference's
INTERVALS, COVERED, LEFT, RIGHT, UNBOUNDED, REGIONS, INSIDE, TESTS, REJECTED = range(
    PAIRED_SQUARED + JOINT, PAIRED_SQUARED + JOINT + 9
)
LARGEST = REJECTED + 1  # squared error
LARGEST_AT = LARGEST + 1  # its replicate, from 1
RISKS = LARGEST_AT + 1  # moments for each loss


def row_width(losses: int) -> int:
    return RISKS + losses * MOMENTS
