"""mcstudy.censor"""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from mcstudy.data.inputs import user_path
from mcstudy.formulas.keys import Keys
from mcstudy.plugins.files import run_files
from mcstudy.plugins.registry import declared
from mcstudy.realdata.censoring import censored_sample
from mcstudy.realdata.reading.lifetimes import read_lifetimes
from mcstudy.realdata.reading.request import several
from mcstudy.study.reading import plain
from mcstudy.study.vocabulary import Vocabulary

if TYPE_CHECKING:
    import pandas as pd


def censor(
    data: Any,
    censoring: str | Callable[..., Any],
    *,
    seed: int = 0,
    column: str | None = None,
    plugins: Sequence[str | os.PathLike[str]] = (),
    **keys: Any,
) -> "pd.DataFrame":
    """What a life test would have seen of complete data, as a table that `fit` reads.

    `censoring` and `keys` are as in a study's [[sample]]: "progressive", removals="2*5, 0*8". `n`
    is by default all the units; with fewer, they are picked at random. `column` names the column of
    lifetimes, and the others are then left out. `plugins` are files that declare a scheme.
    """
    seed = Keys({"seed": plain(seed)}, ["seed"]).whole("seed", low=0)
    files = tuple(user_path(name).absolute() for name in several(plugins))
    vocabulary = Vocabulary({}, declared.get() | run_files(files))
    lifetimes = read_lifetimes(data, time=column, ignore="all" if column else None)
    return censored_sample(lifetimes, plain(censoring), plain(keys), seed, vocabulary)
