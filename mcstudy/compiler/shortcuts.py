"""Short LLVM code for what kernels do most: indexing, slicing, counting loops, `min` and `max`.

numba writes dozens of instructions for each, and LLVM then spends most of a first run removing
them. Each shortcut means what numba's code means, and declines every case that it does not know.
"""

import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types

_INDEX = ir.IntType(sys.maxsize.bit_length() + 1)
_ZERO, _ONE, _OPEN_END = _INDEX(0), _INDEX(1), _INDEX(sys.maxsize)


class FoldingBuilder(ir.IRBuilder):
    """Takes a member from where it was put into a structure, and keeps constants constant."""

    def insert_value(self, agg: Any, value: Any, idx: Any, name: str = "") -> Any:
        if isinstance(idx, int) and _is_constant(value) and (members := _members(agg)):
            members[idx] = value
            return ir.Constant(agg.type, members)
        return super().insert_value(agg, value, idx, name)

    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        first, *rest = [idx] if isinstance(idx, int) else idx
        while isinstance(agg, ir.InsertValue) and agg.indices[0] != first:
            agg = agg.aggregate
        if isinstance(agg, ir.InsertValue) and len(agg.indices) == 1:
            member = agg.value
        elif members := _members(agg):
            member = members[first]
        else:
            return super().extract_value(agg, idx, name)
        return self.extract_value(member, rest) if rest else member


def _is_constant(value: Any) -> bool:
    return type(value) is ir.Constant


def _members(agg: Any) -> list[Any]:
    """Of a constant structure; none for any other value."""
    if not _is_constant(agg):
        return []
    if agg.constant is None or agg.constant is ir.Undefined:
        return [ir.Constant(kind, agg.constant) for kind in agg.type.elements]
    return list(agg.constant) if isinstance(agg.constant, list | tuple) else []


def _is_index(kind: Any) -> bool:
    return types.unliteral(kind) in types.signed_domain


def result_type(function: Any, args: Sequence[Any]) -> Any:
    """For the built-ins that numba would first compile as functions of their own; else None."""
    kinds = {types.unliteral(kind) for kind in args}
    if function in (min, max) and len(args) == 2 and kinds <= {types.int64, types.float64}:
        return types.float64 if types.float64 in kinds else types.int64
    return types.int64 if function is int and kinds == {types.float64} else None


class Shortcuts:
    """Writes through an intrinsic's `context` and `builder`. A method gives None to decline."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder

    def field(self, kind: Any, value: Any, name: str, *axis: int) -> Any:
        position = self._context.data_model_manager[kind].get_field_position(name)
        return self._builder.extract_value(value, [position, *axis])

    def _pack(self, whole: Any, members: Sequence[Any]) -> Any:
        packed = whole(None)
        for position, member in enumerate(members):
            packed = self._builder.insert_value(packed, member, position)
        return packed

    def _structure(self, kind: Any, **fields: Any) -> Any:
        model, builder = self._context.data_model_manager[kind], self._builder
        packed = model.get_value_type()(None)
        for name, value in sorted(fields.items(), key=lambda item: not _is_constant(item[1])):
            packed = builder.insert_value(packed, value, model.get_field_position(name))
        return packed

    def _index(self, value: Any, kind: Any) -> Any:
        wide = types.intp if kind.signed else types.uintp
        return self._context.cast(self._builder, value, kind, wide)

    def _from_end(self, at: Any, length: Any) -> Any:
        """A negative index counts from the end."""
        builder = self._builder
        if _is_constant(at):
            return builder.add(at, length) if (at.constant or 0) < 0 else at
        return builder.add(at, builder.select(builder.icmp_signed("<", at, _ZERO), length, _ZERO))

    def _extreme(self, comparison: str, first: Any, second: Any) -> Any:
        """As Python's `min` and `max`: the first, unless the second beats it. NaN beats nothing."""
        builder = self._builder
        whole = isinstance(first.type, ir.IntType)
        compare = builder.icmp_signed if whole else builder.fcmp_ordered
        return builder.select(compare(comparison, second, first), second, first)

    def _bound(self, at: Any, length: Any) -> Any:
        """An end of a slice, brought into 0..length."""
        if _is_constant(at) and at.constant == _OPEN_END.constant:
            return length
        if _is_constant(at) and not at.constant:
            return _ZERO
        return self._extreme("<", self._extreme(">", self._from_end(at, length), _ZERO), length)

    def _locate(self, kind: Any, array: Any, by: Any, index: Any) -> tuple[Any, list[Any]] | None:
        """The address and shape of a contiguous array at some integers and then at most a slice."""
        if not (isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned):
            return None
        several, builder = isinstance(by, types.BaseTuple), self._builder
        axes = list(by) if several else [by]
        integers = axes[:-1] if axes and axes[-1] == types.slice2_type else axes
        if not axes or not all(isinstance(axis, types.Integer) for axis in integers):
            return None
        shape, offset = [], None
        for k in range(kind.ndim):
            length, at = self.field(kind, array, "shape", k), _ZERO
            if k >= len(axes):
                shape.append(length)
            else:
                given = builder.extract_value(index, k) if several else index
                if k < len(integers):
                    at = self._index(given, axes[k])
                    at = self._from_end(at, length) if axes[k].signed else at
                else:
                    at = self._bound(self.field(axes[k], given, "start"), length)
                    stop = self._bound(self.field(axes[k], given, "stop"), length)
                    shape.append(self._extreme(">", builder.sub(stop, at), _ZERO))
            offset = at if offset is None else builder.add(builder.mul(offset, length), at)
        return builder.gep(self.field(kind, array, "data"), [offset]), shape

    def getitem(self, signature: Any, array: Any, index: Any) -> Any:
        (kind, by), view = signature.args, signature.return_type
        if not isinstance(view, types.Array | types.Float | types.Integer):
            return None
        if (place := self._locate(kind, array, by, index)) is None:
            return None
        data, shape = place
        if not shape:
            return self._builder.load(data)
        items = shape[0]
        for length in shape[1:]:
            items = self._builder.mul(items, length)
        strides = [self.field(kind, array, "strides", k) for k in range(kind.ndim)[-len(shape) :]]
        lengths = ir.ArrayType(_INDEX, len(shape))
        return self._structure(
            view,
            nitems=items,
            itemsize=self.field(kind, array, "itemsize"),
            data=data,
            shape=self._pack(lengths, shape),
            strides=self._pack(lengths, strides),
        )

    def setitem(self, signature: Any, array: Any, index: Any, value: Any) -> Any:
        kind, by, given = signature.args
        if not isinstance(getattr(kind, "dtype", None), types.Float | types.Integer):
            return None
        place = self._locate(kind, array, by, index)
        if place is None or place[1]:
            return None
        value = self._context.cast(self._builder, value, given, kind.dtype)
        return self._builder.store(value, place[0])

    def call(self, function: Any, signature: Any, args: Callable[[], list[Any]]) -> Any:
        """`args()` gives the arguments, as the signature's types."""
        kinds, result = signature.args, signature.return_type
        if function in (min, max, int) and result_type(function, kinds):
            values = [
                self._context.cast(self._builder, value, kind, result)
                for value, kind in zip(args(), kinds, strict=True)
            ]
            if function is int:
                return values[0]
            return self._extreme("<" if function is min else ">", *values)
        if function is len and isinstance(kinds[0], types.Array) and kinds[0].ndim:
            return self.field(kinds[0], args()[0], "shape", 0)
        if function is range and result == types.range_state64_type and len(kinds) < 3:
            start, stop = [_ZERO, *args()][-2:]
            return self._structure(result, start=start, stop=stop, step=_ONE)
        plain = len(kinds) == 2 and all(_is_index(kind) or kind == types.none for kind in kinds)
        if function is slice and plain:
            start, stop = (
                default if kind == types.none else self._index(value, kind)
                for value, kind, default in zip(args(), kinds, (_ZERO, _OPEN_END), strict=True)
            )
            return self._structure(result, start=start, stop=stop, step=_ONE)
        if function is operator.pow and kinds[0] == types.float64 and _is_index(kinds[1]):
            base, power = args()
            if _is_constant(power) and power.constant == 2:
                return self._builder.fmul(base, base)
        return None

    def start_loop(self, kind: Any, span: Any, counter: Callable[[Any], Any]) -> Any:
        """The iterator of a range with step 1. `counter(type)` gives a place on the stack."""
        if kind != types.range_state64_type or self.field(kind, span, "step") != _ONE:
            return None
        builder, place, left = self._builder, counter(_INDEX), counter(_INDEX)
        start, stop = self.field(kind, span, "start"), self.field(kind, span, "stop")
        builder.store(start, place)
        builder.store(builder.sub(stop, start), left)  # for numba's `enumerate` and `zip`
        return self._structure(kind.iterator_type, iter=place, count=left, stop=stop, step=_ONE)

    def next_in_loop(self, signature: Any, iterator: Any) -> Any:
        """The next index of a range with step 1, and whether it is within the range."""
        kind, builder = signature.args[0], self._builder
        if self.field(kind, iterator, "step") != _ONE:
            return None
        place = self.field(kind, iterator, "iter")
        at = builder.load(place)
        builder.store(builder.add(at, _ONE, flags=["nsw"]), place)
        within = builder.icmp_signed("<", at, self.field(kind, iterator, "stop"))
        return self._structure(signature.return_type, first=at, second=within)
