"""A bound model as a plain PyMC model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayespanel.backend.op import PanelLogLikelihood
from bayespanel.core.autodiff.expression import Expr, in_order, placeholder
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.labelling import Labelling
from bayespanel.core.parameters.blocks import Block, Group

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": pt.add,
    "subtract": pt.sub,
    "multiply": pt.mul,
    "divide": pt.true_div,
    "maximum": pt.maximum,
    "exp": pt.exp,
    "log": pt.log,
    "expm1": pt.expm1,
    "softplus": pt.softplus,
    "log_gamma": pt.gammaln,
    "log_gamma_tail": lambda shape, x: pt.log(pt.gammaincc(shape, x)),
    "sum": lambda x: x.sum(axis=-1),
}


def _tensor(output: Expr, known: dict[Expr, Any]) -> Any:
    """An expression as a PyTensor variable. ``known`` holds the inputs, and gains every node on the way."""
    for node in in_order([output], lambda node: () if node in known else node.operands):
        if node in known:
            continue
        operands = [known[operand] for operand in node.operands]
        if node.operation == "constant" or not node.size:
            known[node] = pt.constant(node.data if node.size else np.zeros(node.shape), dtype="float64")
        elif node.operation == "gather":
            parts = [operand.ravel() for operand, e in zip(operands, node.operands, strict=True) if e.size]
            flat, positions = pt.concatenate(parts), node.data.ravel()
            whole = np.array_equal(positions, np.arange(sum(e.size for e in node.operands)))
            known[node] = pt.specify_shape((flat if whole else flat[positions]).reshape(node.shape), node.shape)
        else:
            known[node] = _OPERATIONS[node.operation](*operands)
    return known[output]


def _variable(name: str, group: Group, block: Block, shape: tuple[int, ...], dims: Any) -> Any:
    family = getattr(pm, group.distribution.name)
    arguments = {
        key: value.reshape(shape) for key, value in zip(group.distribution.arguments, group.arguments, strict=True)
    }
    if np.isinf(block.limits).all():
        return family(name, **arguments, shape=shape, dims=dims)
    ends = {"lower": group.low.reshape(shape), "upper": group.high.reshape(shape)}
    return pm.Truncated(name, family.dist(**arguments), **ends, shape=shape, dims=dims)


def build(bound: BoundModel) -> pm.Model:
    """Parameters are random variables under their own names, and the summary's quantities are deterministics."""
    labels, known = Labelling(bound), dict[Expr, Any]()
    with pm.Model(coords=labels.coords) as model:
        for name, block in bound.parameters.blocks.items():
            dims, shape = labels.dims[name] or None, labels.shape(name)
            whole = len(block.groups) == 1 and block.groups[0].index.size == block.priors.size
            if whole and not block.warp:
                value = _variable(name, block.groups[0], block, shape, dims)
                known[block.value] = pt.specify_shape(value.reshape(block.value.shape), block.value.shape)
                continue
            parts = [placeholder(group.index.size) for group in block.groups]
            for at, (group, part) in enumerate(zip(block.groups, parts, strict=True)):
                if block.warp:
                    known[part] = pm.Flat(f"{name}_free", shape=part.shape)
                    parts[at], slope = block.warp(part)
                    pm.Potential(f"{name}_prior", (_tensor(slope, known)).sum())
                else:
                    known[part] = _variable(f"{name}_{at}", group, block, part.shape, None)
            known[block.value] = _tensor(block.scatter(parts, block.fixed), known)
            pm.Deterministic(name, known[block.value].reshape(shape), dims=dims)
        warped = {name: block.log_prior() for name, block in bound.parameters.blocks.items() if block.warp}
        if warped or isinstance(bound.log_potential, Expr):
            pm.Potential("log_prior", _tensor((bound.parameters.by_stratum(warped) + bound.log_potential).sum(), known))
        likelihood = bound.likelihood.total()
        total = _tensor(likelihood.direct, known)
        if likelihood.theta.size:
            total = (
                total
                + PanelLogLikelihood(likelihood.is_closed_form)(_tensor(likelihood.theta, known), *likelihood.data)[0]
            )
        pm.Potential("log_likelihood", total)
        for name, value in labels.derived.items():
            pm.Deterministic(name, _tensor(value, known).reshape(labels.shape(name)), dims=labels.dims[name])
    return model
