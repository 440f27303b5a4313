"""A group of parameters as a random variable with their prior."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayespanel.backend.tensors import tensor
from bayespanel.core.autodiff.expression import placeholder
from bayespanel.core.parameters.blocks import Block, Group
from bayespanel.core.parameters.distributions import DISTRIBUTIONS

_LEVELS = 1 / (1 + np.exp(-np.linspace(-14, 14, 2001)))


def random_variable(name: str, group: Group, block: Block, shape: tuple[int, ...], dims: Any) -> Any:
    if group.distribution not in DISTRIBUTIONS.values():
        return _custom(name, group, shape, dims)
    family = getattr(pm, group.distribution.name)
    arguments = {
        key: value.reshape(shape) for key, value in zip(group.distribution.arguments, group.arguments, strict=True)
    }
    if np.isinf(block.limits).all():
        # PyMC gives a logit-normal no transform, and would sample it without bounds.
        bounded = {"default_transform": pm.distributions.transforms.logodds} if family is pm.LogitNormal else {}
        return family(name, **arguments, shape=shape, dims=dims, **bounded)
    ends = {"lower": group.low.reshape(shape), "upper": group.high.reshape(shape)}
    return pm.Truncated(name, family.dist(**arguments), **ends, shape=shape, dims=dims)


def _custom(name: str, group: Group, shape: tuple[int, ...], dims: Any) -> Any:
    """All the elements have one prior. Its density is PyMC's own where there is one, and draws follow its quantiles."""
    x, exact, ends = placeholder(group.index.size), group.distribution.exact, (group.low[0], group.high[0])
    quantiles = group.quantile(_LEVELS[:, None])[:, 0]

    def log_density(value: Any) -> Any:
        return exact(value) if exact else tensor(group.log_density(x), {x: value}).reshape(shape)

    def draw(size: Any) -> Any:
        return pt.interp(pm.Uniform.dist(size=size), _LEVELS, quantiles)

    bounds = [end if np.isfinite(end) else None for end in ends]
    return pm.CustomDist(
        name,
        dist=draw,
        logp=log_density,
        support_point=lambda *_: pt.full(shape, np.median(quantiles)),
        class_name="Prior",
        shape=shape,
        dims=dims,
        default_transform=None if bounds == [None, None] else pm.distributions.transforms.Interval(*bounds),
    )
