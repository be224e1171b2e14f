"""Vector code that branches on the data, as functions that the branch-free programs call.

A function's `name` must determine its code. No lane's result depends on its neighbours.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from mcstudy.compiler.emitter import LANES, Emitter, Value, type_of

# From the turn's number, counted from 1, and the state, to the next state and whether to go on.
Step = Callable[[Value, list[Value]], tuple[list[Value], Value]]
_VECTOR, _MASK = type_of("double", True), type_of("i1", True)


def iterate(name: str, step: Step, start: Sequence[Value], results: int, most: int) -> list[Value]:
    """The first `results` of the state after each lane's own last step, or NaN after `most`."""

    def define() -> list[str]:
        emitter = Emitter(name)
        state, kept = _vectors(emitter, "%state", len(start)), _vectors(emitter, "%kept", results)
        turn, live = (
            Value(emitter, "%turn", "double", True, True),
            Value(emitter, "%live", "i1", True, True),
        )
        after, going = step(turn, state)
        # A finished lane runs on unseen, so that no step waits for the test of the last one.
        latest = list(map(live.select, after, kept))
        going, later = going & live, turn + 1.0
        ends = [going.select(math.nan, value) for value in latest]
        firsts = [*(f"%given{k}" for k in range(len(start))), *["poison"] * results]
        return _function(emitter, len(start), "", ends, [
            "br label %loop", "loop:",
            "%count = phi i64 [1, %entry], [%next, %loop]",
            f"%turn = phi {_VECTOR} [splat (double 1.0), %entry], [{later.text}, %loop]",
            f"%live = phi {_MASK} [splat (i1 true), %entry], [{going.text}, %loop]",
            *(
                f"{old.text} = phi {_VECTOR} [{first}, %entry], [{new.text}, %loop]"
                for old, first, new in zip(state + kept, firsts, after + latest, strict=True)
            ),
            *emitter.end_loop(),
            "%next = add i64 %count, 1",
            f"%lanes = bitcast {_MASK} {going.text} to i{LANES}",
            f"%any = icmp ne i{LANES} %lanes, 0",
            f"%early = icmp slt i64 %count, {most}",
            "%more = and i1 %any, %early",
            "br i1 %more, label %loop, label %done", "done:",
        ])  # fmt: skip

    start[0].emitter.pending[name] = define
    return _call(name, start, "", results)


def remembered(
    name: str, compute: Callable[..., list[Value]], arguments: Sequence[Value], results: int
) -> list[Value]:
    """`compute` of the arguments, which is spared if they are those of the last call. So it is at
    the lower end of an interval that begins where the one before it ended."""
    caller, size = arguments[0].emitter, len(arguments)

    def define() -> list[str]:
        emitter = Emitter(name)
        given, slots = _vectors(emitter, "%given", size), range(size + results)
        places = [f"%at{k} = getelementptr {_VECTOR}, ptr %memory, i64 {k}" for k in slots]
        before = [
            emitter.instruction(f"load {_VECTOR}, ptr %at{k}", "double", True) for k in range(size)
        ]
        same = reduce(Value.__and__, map(Value.equals, given, before))
        test, found = emitter.end_loop(), compute(*given)
        texts = map(emitter.widened, given + found)
        stores = [f"store {_VECTOR} {text}, ptr %at{k}" for k, text in enumerate(texts)]
        return _function(emitter, size, ", ptr %memory", _vectors(emitter, "%kept", results), [
            *places, *test,
            f"%lanes = bitcast {_MASK} {same.text} to i{LANES}",
            f"%all = icmp eq i{LANES} %lanes, -1",
            "br i1 %all, label %done, label %new", "new:",
            *emitter.end_loop(), *stores, "br label %done", "done:",
            *(f"%kept{k} = load {_VECTOR}, ptr %at{size + k}" for k in range(results)),
        ])  # fmt: skip

    if name not in caller.pending:
        caller.pending[name] = define
        nothing = caller.widened(caller.literal(math.nan))  # which equals no argument
        caller.prologue.append(f"%{name} = alloca [{size + results} x {_VECTOR}]")
        caller.prologue.append(f"store {_VECTOR} {nothing}, ptr %{name}")
    return _call(name, arguments, f", ptr %{name}", results)


def _vectors(emitter: Emitter, prefix: str, count: int) -> list[Value]:
    return [Value(emitter, f"{prefix}{k}", "double", True, True) for k in range(count)]


def _tuple_of(count: int) -> str:
    return "{" + ", ".join([_VECTOR] * count) + "}"


def _function(
    emitter: Emitter, size: int, further: str, results: list[Value], blocks: list[str]
) -> list[str]:
    """What the module must hold for a function of `size` vectors, and `further` arguments."""
    kind, given = _tuple_of(len(results)), ", ".join(f"{_VECTOR} %given{k}" for k in range(size))
    head = [f"define internal {kind} @{emitter.name}({given}{further}) #0 {{", "entry:"]
    lines, whole = [*head, *emitter.prologue, *blocks], "poison"
    for k, value in enumerate(results):
        lines.append(f"%end{k} = insertvalue {kind} {whole}, {_VECTOR} {value.text}, {k}")
        whole = f"%end{k}"
    return [*emitter.preamble(), "\n".join([*lines, f"ret {kind} {whole}", "}"])]


def _call(name: str, arguments: Sequence[Value], further: str, results: int) -> list[Value]:
    emitter, kind = arguments[0].emitter, _tuple_of(results)
    looped = any(value.looped for value in arguments)
    given = ", ".join(f"{_VECTOR} {emitter.widened(value)}" for value in arguments)
    call = emitter.instruction(f"call {kind} @{name}({given}{further})", "double", True, looped)
    found = [
        emitter.instruction(f"extractvalue {kind} {call.text}, {k}", "double", True, looped)
        for k in range(results)
    ]
    if any(value.varying for value in arguments):
        return found
    firsts = (f"extractelement {_VECTOR} {value.text}, i64 0" for value in found)
    return [emitter.instruction(first, "double", False, looped) for first in firsts]
