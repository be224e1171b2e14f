"""Estimators typed as papers print them, against the same estimators built in."""

from harness import ours, race, report

STUDY = {"model": {"family": "weibull", "shape": 1.5, "scale": 2}, "sample": {"n": 50}}
CASES = {  # the built-in, the formula's keys, and the replicates
    "rad": ({"minimise": "-2*sum(F) - sum((2*(n - i) + 1) * log(S)) / n"}, 50_000),
    "wls": ({"minimise": "sum((n+1)^2 * (n+2) / (i*(n-i+1)) * (F - i/(n+1))^2)"}, 50_000),
    "ad": ({"minimise": "-n - mean((2*i - 1)*log(F) + (2*(n - i) + 1)*log(S))"}, 50_000),
    "kolmogorov": ({"minimise": "max(max(i/n - F, F - (i - 1)/n))"}, 1_500),
    "menon": (
        {
            "estimates": {
                "shape": "pi / sqrt(6 * sum((log(x) - mean(log(x)))^2) / (n - 1))",
                "scale": "exp(mean(log(x)) - digamma(1) / shape)",
            }
        },
        300_000,
    ),
}


def main() -> bool:
    passed = []
    for name, (keys, replicates) in CASES.items():
        typed = ours(STUDY | {"method": {"name": "formula", **keys}}, replicates)
        built_in = ours(STUDY | {"method": {"name": name}}, replicates)
        race(typed, built_in)
        passed.append(report(f"A formula against the built-in {name}", typed, built_in, 0.67))
    return all(passed)
