"""The corrections that have changed a method's numbers since release 0.1.0.

A method's revision is the set of corrections that bear on it in a cell. Their names enter its
key, so that what it stored before them is marked when shown, and recomputed by the next run.

To raise a revision, declare a Correction here, and put it in the `corrections` of the Estimator
or Method that it changes, in just the settings where it does:

    self.corrections = (revisions.SEARCH,) if len(setting.free) > 2 else ()

A method that holds that estimator, however deep, takes its corrections over by itself. Then add
the pinned methods that this changes to REVISED in tests/release/test_release.py.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Correction:
    name: str  # enters keys, so it never changes once released
    reason: str  # for users: what was wrong, as a clause with no full stop


POSTERIOR = Correction(
    "posterior", "posterior summaries could be far off, or finite where they do not exist"
)

LINDLEY = Correction("lindley", "Lindley's approximation could leave the parameter's range")

SEARCH = Correction("search", "the search could miss the highest maximum")

SUPPORT = Correction("support", "a support that depends on the parameters could be fitted wrongly")

FORMULA = Correction("formula", "a family's formula could overflow or lose its digits")

PROFILE = Correction("profile", "a profile limit could stop short of the true crossing")

BOOTSTRAP = Correction("bootstrap", "the bootstrap left out resamples whose estimates ran away")


def revision_of(method: object) -> tuple[str, ...]:
    """The sorted names of its corrections, and of those of every part of a method that it holds.

    They are gathered here, since a method that forgot to pass one on would reuse wrong results.
    """
    names: set[str] = set()
    setting = getattr(method, "setting", None)
    if setting and any(population.family.rewritten for population in setting.model.populations):
        names.add(FORMULA.name)  # it bears on every method
    seen, waiting = set(), [method]
    while waiting:
        if id(part := waiting.pop()) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, list | tuple):
            waiting += part
        elif type(part).__module__.startswith("mcstudy.methods."):
            names.update(correction.name for correction in getattr(part, "corrections", ()))
            waiting += getattr(part, "__dict__", {}).values()
    return tuple(sorted(names))


def declared() -> dict[str, Correction]:
    """Every correction above, by name."""
    return {one.name: one for one in globals().values() if isinstance(one, Correction)}
