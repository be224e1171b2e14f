"""The Weibull study against weibull.c, compiled with whichever of several flags is quickest.

The compiler is $CC, or else cc, gcc or clang. To hold both sides to AVX2 on a CPU with AVX-512:

NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx,+avx2,+fma python benchmarks/tuned_c.py
"""

import itertools
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import Figures, Rival, ours, race, report
from weibull import STUDY

from mcstudy.compiler import avx512

SOURCE = Path(__file__).with_name("weibull.c")
ALWAYS = ["-O3", "-ffast-math", "-fopenmp-simd"]
TARGETS = (
    [],
    ["-march=native"],
    ["-march=native", "-mprefer-vector-width=256"],
    ["-march=native", "-mprefer-vector-width=512"],
    ["-march=native", "-mtune=generic", "-funroll-loops"],
    ["-mavx2", "-mfma"],
)
WIDTHS = (8, 16, 32)
MEASURES = ("bias", "mse", "coverage", "width")


def built(compiler: str, flags: list[str], program: Path) -> Rival | None:
    """None if the compiler does not know these flags, or the processor cannot run the result."""

    def work(replicates: int) -> Figures:
        printed = subprocess.run([program, str(replicates)], capture_output=True, check=True)
        means, squares = np.array(printed.stdout.split(), dtype=float).reshape(-1, 2).T
        errors = np.sqrt(np.abs(squares - means**2) / replicates)
        keys = itertools.product(("shape", "scale"), MEASURES)
        return dict(zip(keys, zip(means, errors, strict=True), strict=True))

    command = [compiler, *ALWAYS, *flags, SOURCE, "-lm", "-o", program]
    try:
        subprocess.run(command, capture_output=True, check=True)
        work(1)
    except subprocess.CalledProcessError:
        return None
    return Rival(100_000, work)


def main() -> bool:
    title = "Weibull against tuned C that stores nothing"
    names = [os.environ["CC"]] if "CC" in os.environ else ["cc", "gcc", "clang"]
    if not (compiler := next(filter(None, map(shutil.which, names)), None)):
        print(f"{title}\n    skipped: no C compiler was found (tried {', '.join(names)})")
        return True
    with tempfile.TemporaryDirectory() as folder:
        on_x86 = platform.machine() in ("x86_64", "AMD64")
        rivals, limit = {}, ["-mno-avx512f"] if on_x86 and not avx512.available() else []
        for k, (target, width) in enumerate(itertools.product(TARGETS, WIDTHS)):
            flags = [*target, *limit, f"-DWIDTH={width}"]
            if rival := built(compiler, flags, Path(folder) / f"weibull{k}"):
                rivals[" ".join(flags)] = rival
        if not rivals:
            print(f"{title}\n    skipped: {compiler} could not build {SOURCE.name}")
            return True
        race(*rivals.values())
        quickest = min(rivals, key=lambda flags: rivals[flags].seconds)
        built_in, in_c = ours(STUDY, 2_000_000), Rival(2_000_000, rivals[quickest].work)
        race(built_in, in_c)
    # The floor is twice its time, and the aim 1.2 times.
    return report(f"{title} ({' '.join(ALWAYS)} {quickest})", built_in, in_c, 0.5, 0.83)


if __name__ == "__main__":
    sys.exit(not main())
