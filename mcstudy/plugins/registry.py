"""The plug-ins that decorators have declared."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class PlugIn:
    kind: str  # "method", "scheme", "measure" or "generator"
    name: str
    function: Callable[..., Any]
    identity: str = ""  # a hash of its code, for the keys of stored results
    from_file: bool = False

    @property
    def source_function(self) -> Any:
        """The Python function, also of one that numba compiles."""
        return getattr(self.function, "py_func", self.function)

    @property
    def compiled(self) -> bool:
        return hasattr(self.function, "py_func")

    @property
    def description(self) -> str:
        first_line = (self.source_function.__doc__ or "").strip().partition("\n")[0].rstrip(".")
        return f"{first_line} (a plug-in)" if first_line else f"the plug-in {self.name}"


Registry = dict[tuple[str, str], PlugIn]  # by kind and name

# Those of the running script or notebook; a study's files declare theirs apart.
declared: ContextVar[Registry] = ContextVar("declared", default={})  # noqa: B039
