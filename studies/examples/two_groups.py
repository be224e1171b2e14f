"""The plug-ins of t-test.toml."""

from scipy import stats

import mcstudy


@mcstudy.generator
def two_groups(rng, effect, sd2, n1, n2):
    """Two normal groups, the first with mean 0 and standard deviation 1."""
    return rng.normal(0, 1, n1), rng.normal(effect, sd2, n2)


@mcstudy.method
def t_test(groups, level, equal_variances=True):
    """The two-sample t-test and its interval."""
    first, second = groups
    test = stats.ttest_ind(second, first, equal_var=equal_variances)
    lower, upper = test.confidence_interval(level)
    estimate = second.mean() - first.mean()
    return {"estimate": estimate, "lower": lower, "upper": upper, "p_value": test.pvalue}
