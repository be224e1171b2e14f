"""Runs the benchmarks, or those named. Exits with 1 if a ratio is short or rivals disagree.

python benchmarks/run.py [NAME ...]
"""

import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

NAMES = (
    "weibull",
    "tuned_c",
    "families",
    "compound",
    "joint_bayes",
    "posterior",
    "new_distribution",
    "formulas",
    "populations",
    "release",
    "waiting",
    "workers",
    "scale",
    "optimum",
    "real_data",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown benchmark {unknown.pop()}: choose from {', '.join(NAMES)}")
    modules = [import_module(name) for name in sys.argv[1:] or NAMES]
    with threadpool_limits(1):  # the ratios are per core
        passed = [module.main() for module in modules]
    sys.exit(not all(passed))
