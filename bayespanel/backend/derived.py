"""Tracing a reported quantity back to the parameters, so that an intervention on it is followed or refused."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise

from bayespanel.backend.tensors import inputs_of, shaped
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.parameters.blocks import Block
from bayespanel.errors import BayespanelError, listing

type _Source = tuple[Expr, int, bool]  # a placeholder, its element, and whether the quantity is the exponential of that


def _source(node: Expr, at: int) -> _Source | None:
    """The parameter to which one element of an expression is proportional, or of which it is the exponential."""
    if node.operation == "input":
        return node, at, False
    if node.operation == "gather":
        at = int(node.data.flat[at])
        for operand in node.operands:
            if at < operand.size:
                return _source(operand, at)
            at -= operand.size
    if node.operation not in ("multiply", "exp"):
        return None
    first = node.operands[0]
    found = _source(first, int(np.broadcast_to(np.arange(first.size).reshape(first.shape), node.shape).flat[at]))
    if found is None:
        return None
    block, element, is_exponential = found
    if node.operation == "exp":
        is_bare = first.operation in ("gather", "input") and not is_exponential
        return (block, element, True) if is_bare else None
    return None if block in inputs_of(node.operands[1]) else found


class Lever(NamedTuple):
    """Some elements of a block, which alone move some elements of a quantity."""

    block: Expr
    moved: list[int]
    by: list[int]
    is_log: bool

    def pulled(self, old: Any, wanted: Any, computed: Any) -> Any:
        """The block's values, moved so that the quantity is as ``wanted``. Where it already is, this compiles away."""
        ratio, place = (wanted.ravel() / computed.ravel())[self.by], old.ravel()[self.moved]
        new = place.inc(pt.log(ratio)) if self.is_log else place.set(place * ratio)
        return pt.switch(pt.eq(wanted, computed).all(), old, shaped(new, old.type.shape))


def levers(value: Expr) -> list[Lever]:
    """The levers that set a quantity. There are none unless each of its elements has a parameter to itself."""
    sources = [_source(value, at) for at in range(value.size)]
    if len({source[:2] for source in sources if source}) < value.size:
        return []
    found: dict[tuple[Expr, bool], Lever] = {}
    for at, (block, element, is_log) in enumerate(filter(None, sources)):
        lever = found.setdefault((block, is_log), Lever(block, [], [], is_log))
        lever.moved.append(element)
        lever.by.append(at)
    return list(found.values())


def parameters_behind(value: Expr, blocks: Sequence[Block]) -> str:
    own = {lever.block for lever in levers(value)} or inputs_of(value)
    return listing(repr(block.name) for block in blocks if block.value in own)


def guarded(carrier: Any, wanted: Any, computed: Any, message: str) -> Any:
    """The ``carrier``, or an error if a quantity has been set to other than it is. Otherwise it compiles away."""
    agrees = pt.eq(wanted, computed) | pt.isclose(wanted, computed, rtol=1e-6, atol=1e-12, equal_nan=True)
    return CheckAndRaise(BayespanelError, message)(carrier, agrees.all())


def refuse_interventions(inputs: Sequence[Any]) -> None:
    """Raise now what a guard would raise when the graph runs, since a sampler hides that.

    ``pm.do`` puts in data with the quantity's name, which opens the guard's message.
    """
    for node in (variable.owner for variable in ancestors(inputs) if variable.owner):
        if isinstance(node.op, CheckAndRaise) and node.op.exc_type is BayespanelError:
            names = (each.name or "" for each in ancestors(node.inputs[1:]) if isinstance(each, SharedVariable))
            if any(node.op.msg.startswith(repr(name.rpartition("::")[2])) for name in names):
                raise BayespanelError(node.op.msg)
