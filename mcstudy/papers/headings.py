"""What readers see in place of the keys that name a printed figure."""

import re

from mcstudy.output.greek import greek

_WORDS = {
    "mle": "MLE",
    "umvue": "UMVUE",
    "menon": "Menon",
    "bayes jeffreys": "Bayes, Jeffreys",
    "bayes hartigan": "Bayes, Hartigan",
    "shrinkage jeffreys": "shrinkage, Jeffreys",
    "shrinkage hartigan": "shrinkage, Hartigan",
    "empirical-bayes": "empirical Bayes",
    "empirical-shrinkage": "empirical shrinkage",
    "risk": "risk, simulated",
    "exact risk": "risk, by formula",
    "loglik": "log-likelihood",
    "negative_loglik": "− log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "w_star": "W*",
    "a_star": "A*",
    "ks": "Kolmogorov-Smirnov distance",
    "ks_p": "Kolmogorov-Smirnov p-value",
    "ks_p_asymptotic": "Kolmogorov-Smirnov p-value, asymptotic",
    "ett": "expected test time",
    "failures": "m",
}
_PATTERNS = (
    (r"^qw-", "(Q, W) "),
    (r"^t-", "(T1, T2) "),
    (r"_(lower|upper)$", r", \1 limit"),
    (r"^bayes_(\w+)", r"\1, Bayes"),
    (r"^censor_", "censoring "),
    (r" shape=", ", shape "),
    (r" p=", ", p = "),
    (r"_|-(?=pigs|prices|pads|fibres|times|area)", " "),
)


def heading(key: str) -> str:
    if key in _WORDS:
        return _WORDS[key]
    for pattern, words in _PATTERNS:
        key = re.sub(pattern, words, key)
    return greek(key)
