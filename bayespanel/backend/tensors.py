"""Expressions as PyTensor variables."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayespanel.backend.tape_op import on_tape
from bayespanel.core.autodiff.compiler import Program
from bayespanel.core.autodiff.expression import Expr, in_order

_MOST_NODES = 20  # of an expression that is spelt out
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": pt.add,
    "subtract": pt.sub,
    "multiply": pt.mul,
    "divide": pt.true_div,
    "maximum": pt.maximum,
    "minimum": pt.minimum,
    "exp": pt.exp,
    "log": pt.log,
    "expm1": pt.expm1,
    "softplus": pt.softplus,
    "log_gamma": pt.gammaln,
    "log_gamma_tail": lambda shape, x: pt.log(pt.gammaincc(shape, x)),
    "angle": pt.arctan2,
    "sum": lambda x: x.sum(axis=-1),
}


def tensor(output: Expr, inputs: Mapping[Expr, Any]) -> Any:
    """``inputs`` gives a variable for each placeholder, with the same elements in any shape."""
    nodes = in_order([output], lambda node: node.operands)
    used = [node for node in nodes if node.operation == "input"]
    if len(nodes) > _MOST_NODES and used and output.size:
        flat = pt.concatenate([shaped(inputs[node], (node.size,)) for node in used])
        return shaped(on_tape(Program(used, [output]), flat), output.shape)
    known = {node: shaped(inputs[node], node.shape) for node in used}
    for node in nodes:
        if node in known:
            continue
        operands = [known[operand] for operand in node.operands]
        if node.operation == "constant" or not node.size:
            known[node] = pt.constant(node.data if node.size else np.zeros(node.shape), dtype="float64")
        elif node.operation == "gather":
            parts = [operand.ravel() for operand, e in zip(operands, node.operands, strict=True) if e.size]
            flat, positions = pt.concatenate(parts), node.data.ravel()
            whole = np.array_equal(positions, np.arange(sum(e.size for e in node.operands)))
            known[node] = shaped(flat if whole else flat[positions], node.shape)
        else:
            known[node] = _OPERATIONS[node.operation](*operands)
    return known[output]


def shaped(value: Any, shape: tuple[int, ...]) -> Any:
    return value if value.type.shape == shape else pt.specify_shape(value.reshape(shape), shape)


def inputs_of(output: Expr) -> set[Expr]:
    return {node for node in in_order([output], lambda node: node.operands) if node.operation == "input"}
