"""Packs of eight real or complex numbers that the processor works on at once.

Numba vectorises a loop only if it is long, and then keeps its sums in memory. A pack stays in registers. Packs take
``+``, ``-`` and ``*`` with each other and with numbers. Nothing checks that a load or a store is within its array.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FUSED = ("contract", "reassoc")


class _Pack(types.Type):
    """One vector; or for complex numbers two, with the real parts first."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(name=f"Pack{parts}")


_REAL, _COMPLEX = _Pack(1), _Pack(2)


@register_model(_Pack)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Pack) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([_VECTOR] * kind.parts))


def _joined(builder: Any, parts: list[Any]) -> Any:
    pack = ir.LiteralStructType([_VECTOR] * len(parts))(ir.Undefined)
    for at, part in enumerate(parts):
        pack = builder.insert_value(pack, part, at)
    return pack


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(order))(order))


def _parts(builder: Any, kind: Any, value: Any) -> list[Any]:
    if isinstance(kind, _Pack):
        return [builder.extract_value(value, at) for at in range(kind.parts)]
    return [_shuffled(builder, builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0)), [0] * WIDTH)]


def _sum(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_FUSED) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _difference(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _sum(builder, a, [builder.fneg(part, flags=_FUSED) for part in b])


def _product(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSED) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FUSED), builder.fadd(terms[1], terms[2], flags=_FUSED)]


def _define(operations: tuple[Any, Any], build: Callable[..., list[Any]]) -> None:
    def result(a: Any, b: Any) -> Any:
        packs = [kind for kind in (a, b) if isinstance(kind, _Pack)]
        is_ours = packs and all(kind in (_REAL, _COMPLEX, types.float64) for kind in (a, b))
        return max(packs, key=lambda kind: kind.parts) if is_ours else None

    def generate(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [_parts(builder, *each) for each in zip(signature.args, arguments, strict=True)]
        return _joined(builder, build(builder, *operands))

    for operation in operations:
        type_callable(operation)(lambda _context: result)
        for kinds in ((_Pack, _Pack), (_Pack, types.float64), (types.float64, _Pack)):
            lower_builtin(operation, *kinds)(generate)


_define((operator.add, operator.iadd), _sum)
_define((operator.sub, operator.isub), _difference)
_define((operator.mul, operator.imul), _product)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any, parts: int) -> list[Any]:
    """A real pack begins at any element. Complex packs are counted in whole packs."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.mul(arguments[1], arguments[1].type(1 if parts == 1 else 2 * WIDTH))
    offsets = [builder.add(first, first.type(part * WIDTH)) for part in range(parts)]
    return [builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer()) for offset in offsets]


def _loader(kind: _Pack) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments, kind.parts)
        return _joined(builder, [builder.load(address, typ=_VECTOR, align=8) for address in addresses])

    def typing(_context: Any, array: Any, at: Any) -> Any:
        return kind(array, types.int64), generate

    return intrinsic(typing)


load, load_complex = _loader(_REAL), _loader(_COMPLEX)


@intrinsic
def store(_context: Any, array: Any, at: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments, pack.parts)
        for part, address in zip(_parts(builder, pack, arguments[2]), addresses, strict=True):
            builder.store(part, address, align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, pack), generate


def _zeros(kind: _Pack) -> Any:
    def typing(_context: Any) -> Any:
        return kind(), lambda _context, builder, *_: _joined(builder, [_VECTOR([0.0] * WIDTH)] * kind.parts)

    return intrinsic(typing)


zeros, complex_zeros = _zeros(_REAL), _zeros(_COMPLEX)


@intrinsic
def total(_context: Any, pack: Any) -> Any:
    """The sum of the real parts."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = builder.extract_value(arguments[0], 0)
        while half := vector.type.count // 2:
            vector = builder.fadd(*(_shuffled(builder, vector, list(range(at, at + half))) for at in (0, half)))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(pack), generate


@intrinsic
def reciprocal(_context: Any, pack: Any) -> Any:
    """Of complex numbers."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        real, imaginary = _parts(builder, _COMPLEX, arguments[0])
        conjugate = [real, builder.fneg(imaginary)]
        square = _product(builder, [real, imaginary], conjugate)[0]
        return _joined(builder, _product(builder, conjugate, [builder.fdiv(_VECTOR([1.0] * WIDTH), square)]))

    return _COMPLEX(_COMPLEX), generate
