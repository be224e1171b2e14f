"""The files of statistical packages: Stata, SPSS and R. Their libraries load on first use."""

import bz2
import gzip
import io
import lzma
import warnings
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.data.cells import Cells
from mcstudy.data.frames import Columns, cells_of, frame_columns
from mcstudy.data.text import too_large
from mcstudy.errors import InputError

_PACKED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_R_FILE = (b"X\n\0\0\0", b"A\n2\n", b"A\n3\n", b"RDX2\n", b"RDX3\n")
_BLOCK = 1 << 24


def stata_columns(content: bytes, name: str) -> tuple[Columns, list[str]]:
    """And what describes each variable. Labelled values give text, and their codes numbers."""
    import pandas as pd

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
                codes, about = reader.read(convert_categoricals=False), reader.variable_labels()
            try:
                labels = pd.read_stata(io.BytesIO(content))
            except ValueError:  # two codes share a label
                labels = codes
    except Exception:  # pandas lets struct, key and memory errors out of a damaged file
        raise InputError(f"{name} is damaged or is not a Stata file: save it again") from None

    def column(index: int) -> Cells:
        return Cells(cells_of(labels.iloc[:, index]).text, cells_of(codes.iloc[:, index]).stored)

    return ([str(name) for name in codes.columns], column, len(codes)), _remarks(about)


def _remarks(descriptions: Mapping[str, str | None]) -> list[str]:
    return [f"{title}: {text}" for title, text in descriptions.items() if text]


def spss_columns(content: bytes, name: str) -> tuple[Columns, list[str]]:
    """As for Stata. A value declared missing is missing."""
    import pyreadstat

    try:
        with warnings.catch_warnings(action="ignore"):
            frame, about = pyreadstat.read_sav(io.BytesIO(content))
    except Exception:  # its own errors, and those of decoding
        raise InputError(f"{name} is damaged or is not an SPSS file: save it again") from None

    def column(index: int) -> Cells:
        codes = frame.iloc[:, index]
        cells = cells_of(codes)
        if not (labels := about.variable_value_labels.get(frame.columns[index])):
            return cells
        texts = [labels.get(c, text) for c, text in zip(codes, cells.text.to_pylist(), strict=True)]
        return Cells(cells_of(texts).text, cells.stored)

    remarks = _remarks(about.column_names_to_labels)
    return ([str(title) for title in frame.columns], column, len(frame)), remarks


def serialised_by_r(content: bytes, name: str) -> bytes | None:
    """The unpacked content, if R wrote it."""
    opener = next((f for start, f in _PACKED.items() if content.startswith(start)), None)
    if opener is None:
        return content if content.startswith(_R_FILE) and content[:1] != b"A" else None
    try:
        with opener(io.BytesIO(content)) as stream:
            blocks = [stream.read(8)]
            if not blocks[0].startswith(_R_FILE):
                return None
            while block := stream.read(_BLOCK):
                blocks.append(block)
                if sum(map(len, blocks)) > limits.DATA_BYTES:
                    raise too_large(f"{name}, unpacked,", limits.DATA_BYTES)
    except InputError:
        raise
    except (OSError, EOFError, lzma.LZMAError, zlib.error):
        if content.startswith(b"BZh") and b"\0" not in content:
            return None  # text that happens to begin so
        raise InputError(f"{name} is a damaged compressed file: save it again") from None
    return b"".join(blocks)


def r_columns(content: bytes, name: str) -> Columns:
    """A data frame or a vector of times. Nothing in the file is run."""
    import pandas as pd
    import rdata

    def moments(unit: str) -> Callable[[Any, Any], Any]:
        return lambda values, _: pd.to_datetime(_floats(values), unit=unit)

    def labelled(values: Any, attributes: Any) -> np.ndarray:
        """As the package haven brings a variable from SPSS or Stata."""
        names = {}
        if (codes := attributes.get("labels")) is not None:
            names = dict(
                zip(codes.values.tolist(), codes[codes.dims[0]].values.tolist(), strict=True)
            )
        return np.array([names.get(v, v) for v in np.ma.asarray(values).tolist()], dtype=object)

    def survival(values: Any, attributes: Any) -> None:
        raise InputError(
            f"{name} holds a Surv object: save its times and status as columns of a data frame"
        )

    classes: dict[Any, Any] = {
        "Date": moments("D"),
        "POSIXct": moments("s"),
        "Surv": survival,
        "haven_labelled": labelled,
    }
    is_workspace = content.startswith(b"RD")
    try:
        with warnings.catch_warnings(action="ignore"):  # of classes that it reads as their base
            parsed = rdata.parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
            found = rdata.conversion.convert(
                parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, **classes}
            )
    except InputError:
        raise
    except Exception:  # a damaged file, or an object such as a fitted model
        raise InputError(
            f"{name} is damaged, or holds more than data: save a data frame with saveRDS"
        ) from None
    if is_workspace and len(found) == 1:
        (found,) = found.values()
    if isinstance(found, pd.DataFrame):
        return frame_columns(found)
    if getattr(found, "ndim", 0) == 1 and found.dtype.kind in "fiu":
        return frame_columns(pd.DataFrame({"time": _floats(found)}))
    raise InputError(f"{name} holds no single data frame or vector of times: save one with saveRDS")


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
