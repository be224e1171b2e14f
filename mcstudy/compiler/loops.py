"""Vector loops whose length depends on the data, as functions that programs call."""

from collections.abc import Callable, Sequence

from mcstudy.compiler.emitter import LANES, Emitter, Value, type_of

# From the turn's number, counted from 1, and the state, to the next state and whether to go on.
Step = Callable[[Value, list[Value]], tuple[list[Value], Value]]
_VECTOR, _MASK = type_of("double", True), type_of("i1", True)


def iterate(name: str, step: Step, start: Sequence[Value], results: int, most: int) -> list[Value]:
    """The first `results` of the state after each lane's own last step, or NaN after `most` steps.

    So no lane depends on its neighbours. `name` must determine the other arguments but `start`.
    """
    emitter, kind = start[0].emitter, "{" + ", ".join([_VECTOR] * results) + "}"
    emitter.pending[name] = lambda: _definition(name, step, len(start), results, most)
    varying, looped = any(v.varying for v in start), any(v.looped for v in start)
    arguments = ", ".join(f"{_VECTOR} {emitter.widened(value)}" for value in start)
    call = emitter.instruction(f"call {kind} @{name}({arguments})", "double", True, looped)
    found = [
        emitter.instruction(f"extractvalue {kind} {call.text}, {k}", "double", True, looped)
        for k in range(results)
    ]
    if varying:
        return found
    firsts = (f"extractelement {_VECTOR} {value.text}, i64 0" for value in found)
    return [emitter.instruction(first, "double", False, looped) for first in firsts]


def _definition(name: str, step: Step, size: int, results: int, most: int) -> list[str]:
    emitter, kind = Emitter(name), "{" + ", ".join([_VECTOR] * results) + "}"
    state = [Value(emitter, f"%state{k}", "double", True, True) for k in range(size)]
    turn, live = (
        Value(emitter, "%turn", "double", True, True),
        Value(emitter, "%live", "i1", True, True),
    )
    after, going = step(turn, state)
    after[:results] = map(live.select, after[:results], state)
    going, later = going & live, turn + 1.0
    ends = [going.select(float("nan"), value) for value in after[:results]]
    arguments = ", ".join(f"{_VECTOR} %start{k}" for k in range(size))
    text = "\n".join([
        f"define internal {kind} @{name}({arguments}) #0 {{",
        "entry:", *emitter.prologue, "br label %loop", "loop:",
        "%count = phi i64 [1, %entry], [%next, %loop]",
        f"%turn = phi {_VECTOR} [splat (double 1.0), %entry], [{later.text}, %loop]",
        f"%live = phi {_MASK} [splat (i1 true), %entry], [{going.text}, %loop]",
        *(
            f"%state{k} = phi {_VECTOR} [%start{k}, %entry], [{value.text}, %loop]"
            for k, value in enumerate(after)
        ),
        *emitter.end_loop(),
        "%next = add i64 %count, 1",
        f"%lanes = bitcast {_MASK} {going.text} to i{LANES}",
        f"%any = icmp ne i{LANES} %lanes, 0",
        f"%early = icmp slt i64 %count, {most}",
        "%more = and i1 %any, %early",
        "br i1 %more, label %loop, label %done", "done:",
        *(
            f"%end{k} = insertvalue {kind} {f'%end{k - 1}' if k else 'poison'}, "
            f"{_VECTOR} {value.text}, {k}"
            for k, value in enumerate(ends)
        ),
        f"ret {kind} %end{results - 1}", "}",
    ])  # fmt: skip
    return [*emitter.preamble(), text]
