"""Bayes for a Weibull sample of 50: adaptive quadrature against a chain of 6,000 steps.

The chain's time includes the quadrature that checks it, so the ratio is 1 more than against a
bare chain.
"""

from harness import ours, race, report

STUDY = {"model": {"family": "weibull", "shape": 1.5, "scale": 2}, "sample": {"n": 50}}


def main() -> bool:
    fast = ours(STUDY | {"method": {"name": "bayes"}}, 10_000)
    chain = ours(STUDY | {"method": {"name": "bayes", "sampler": "metropolis"}}, 1500)
    race(fast, chain, rounds=2)
    chain.figures = {key: chain.figures[key] for key in fast.figures}  # less its own diagnostics
    return report("Bayes by quadrature against Metropolis", fast, chain, 6, 21)
