"""The parameters whose prior is joint and whose coordinates follow the data, as one random variable."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayespanel.backend.tensors import shaped, tensor
from bayespanel.backend.variables import Inputs, Law
from bayespanel.core.autodiff.expression import Expr, placeholder
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.blocks import Block
from bayespanel.core.parameters.values import Values


class Joint(Law):
    """The ``own`` blocks, end to end, given the others that their prior depends on."""

    def __init__(self, bound: BoundModel, own: Sequence[Block]) -> None:
        others = [block for block in bound.parameters.blocks.values() if block not in own]
        needed = [block for block in others if block.warp or block.shared]
        super().__init__("MixturePrior", needed, (sum(block.priors.size for block in own),), "float64")
        self.bound, self.own = bound, own

    def split(self, value: Any) -> dict[Expr, Any]:
        stops = np.cumsum([block.priors.size for block in self.own]).tolist()
        return {
            block.value: shaped(value[stop - block.priors.size : stop], block.priors.shape)
            for block, stop in zip(self.own, stops, strict=True)
        }

    def draw(self, given: Values, rng: np.random.Generator) -> np.ndarray:
        drawn = self.bound.draw_jointly(given, rng)
        return np.concatenate([drawn[block.name].ravel() for block in self.own])

    def log_prior(self, known: Inputs) -> Any:
        priors = self.bound.parameters.by_stratum({block.name: block.log_prior() for block in self.own})
        return tensor((priors + self.bound.log_potential).sum(), known)

    def log_density(self, value: Any, given: Inputs) -> Any:
        known = {**given, **self.split(value)}
        by_name = {block.name: known[block.value] for block in (*self.blocks, *self.own)}
        return pt.switch(pt.all(self.bound.allows(by_name)), self.log_prior(known), -np.inf)

    def typical(self, given: Inputs) -> Any:
        return self.warped(pt.zeros(self.shape), given)[0]

    def warped(self, free: Any, given: Inputs) -> tuple[Any, Any]:
        """The values at these coordinates, and the log of the Jacobian."""
        known, slopes = dict(given), []
        for block, x in zip(self.own, self.split(free).values(), strict=True):
            known[block.value], slope = at_coordinates(block, x, known)
            slopes.append(slope)
        return pt.concatenate([known[block.value] for block in self.own]), sum(slopes)


def at_coordinates(block: Block, x: Any, known: Inputs) -> tuple[Any, Any]:
    """A block's values, and the sum of the logs of their derivatives."""
    assert block.warp
    value, slope = block.warp.values(free := placeholder(block.priors.size))
    return tensor(value, {**known, free: x}), tensor(slope.sum(), {**known, free: x})


def coordinates(block: Block, known: Inputs) -> Any:
    assert block.warp
    return tensor(block.warp.coordinates(block.value), known)


class Windows(Transform):
    """For a `Joint` variable: the coordinates in which `bayespanel.fit` samples it."""

    name, ndim_supp = "windows", 1

    def __init__(self, law: Joint) -> None:
        self._law = law

    def forward(self, value: Any, *inputs: Any) -> Any:
        known = self._law.inputs(inputs) | self._law.split(value)
        return pt.concatenate([coordinates(block, known) for block in self._law.own])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._law.warped(value, self._law.inputs(inputs))[0]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._law.warped(value, self._law.inputs(inputs))[1]
