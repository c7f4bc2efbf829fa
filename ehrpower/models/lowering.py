"""Shorter LLVM code for what the fitters do most, as compiling takes time in step with its length.

To read one element or count one reference, Numba first takes the whole array apart, and leaves the
optimizer to throw the rest away. Here only the fields that are needed are read. Anything that is
not plain goes to Numba's own code.
"""

from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.runtime.context import NRTContext
from numba.core.typed_passes import NativeLowering


def _field(context: Any, array: Any, name: str) -> int:
    return int(context.data_model_manager[array].get_field_position(name))


class _References(NRTContext):  # type: ignore[misc]
    def get_meminfos(self, builder: Any, kind: Any, value: Any) -> list[Any]:
        return list(self._found(builder, kind, value, []))

    def _found(self, builder: Any, kind: Any, value: Any, path: list[int]) -> Iterator[Any]:
        if isinstance(kind, types.Array):
            meminfo = [*path, _field(self._context, kind, "meminfo")]
            yield kind, builder.extract_value(value, meminfo)
        elif isinstance(kind, types.BaseTuple):
            for at, member in enumerate(kind):
                yield from self._found(builder, member, value, [*path, at])
        elif self._context.data_model_manager[kind].contains_nrt_meminfo():
            member = builder.extract_value(value, path) if path else value
            yield from super().get_meminfos(builder, kind, member)


class _Lower(Lower):  # type: ignore[misc]
    def init(self) -> None:
        super().init()
        self.context.nrt = _References(self.context, self.context.enable_nrt)

    def lower_getitem(self, kind: Any, expression: Any, array: Any, index: Any, called: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(kind, expression, array, index, called)
        return self.context.cast(self.builder, self.builder.load(address), called.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, called: Any) -> Any:
        if (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, called)
        self.builder.store(self._cast_var(value, self.typeof(array.name).dtype), address)
        return None

    def _address(self, array: Any, index: Any) -> Any:
        """Of one number in a contiguous array, or else None."""
        builder, kind, indexed = self.builder, self.typeof(array.name), self.typeof(index.name)
        kinds = list(indexed) if isinstance(indexed, types.BaseTuple) else [indexed]
        if not (
            isinstance(kind, types.Array)
            and isinstance(kind.dtype, types.Number)
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(kinds))
            and all(isinstance(own, types.Integer) for own in kinds)
            and not self.context.enable_boundscheck
        ):
            return None
        whole, given, offset = self.loadvar(array.name), self.loadvar(index.name), None
        for axis, own in enumerate(kinds):
            at = given if own is indexed else builder.extract_value(given, axis)
            at = self.context.cast(builder, at, own, types.intp)
            size = builder.extract_value(whole, [_field(self.context, kind, "shape"), axis])
            if own.signed:
                is_negative = builder.icmp_signed("<", at, at.type(0))
                at = builder.select(is_negative, builder.add(at, size), at)
            offset = builder.add(builder.mul(offset, size), at) if axis else at
        return builder.gep(
            builder.extract_value(whole, _field(self.context, kind, "data")), [offset]
        )


@register_pass(mutates_CFG=True, analysis_only=False)
class BriefLowering(NativeLowering):  # type: ignore[misc]
    _name = "ehrpower_lowering"
    lowering_class = _Lower
