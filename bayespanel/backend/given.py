"""Checking the tensors that a user gives in place of parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import constant_fold, rvs_in_graph

from bayespanel.core.parameters.labels import tidy_label
from bayespanel.errors import BayespanelError, listing


def real_tensor(value: Any, name: str) -> tuple[Any, tuple[int | None, ...]]:
    """The value as a tensor of float64, with its shape as far as that can be told now."""
    try:
        found = pt.as_tensor_variable(getattr(value, "values", value) if not isinstance(value, dict) else None)
    except (TypeError, ValueError, NotImplementedError):
        found = None
    if found is None or np.dtype(found.dtype).kind not in "fiu":
        raise BayespanelError(f"{name} must be a tensor or an array of real numbers, not {value!r:.80}.")
    model = pm.Model.get_context(error_if_none=False)
    if model is not None and rvs_in_graph(found) - set(model.root.basic_RVs):
        raise BayespanelError(f"{name} holds a distribution from .dist(). Name it, as in pm.Gamma('mine', 2, 3).")
    return found.astype("float64"), tuple(_length(found, axis) for axis in range(found.ndim))


def _length(value: Any, axis: int) -> int | None:
    if (static := value.type.shape[axis]) is not None:
        return int(static)
    (length,) = constant_fold([value.shape[axis]], raise_not_constant=False)
    try:  # a model's dimension is a shared variable
        return int(length.eval(mode="FAST_COMPILE") if hasattr(length, "eval") else length)
    except Exception:  # it depends on an input, so it is checked when the graph runs
        return None


def fitted_to(value: Any, name: str, shape: tuple[int, ...], axes: str, domain: tuple[float, float]) -> Any:
    """The value as a tensor of this ``shape``. One that has only the last axes is repeated along the others."""
    found, own = real_tensor(value, name)
    last = shape[len(shape) - len(own) :]
    if len(own) > len(shape) or any(length not in (None, wanted) for length, wanted in zip(own, last, strict=True)):
        raise BayespanelError(f"{name} must have the shape {shape} ({axes}), or its last axes, but has {own}.")
    if hasattr(found, "data") and not ((domain[0] <= found.data) & (found.data <= domain[1])).all():
        raise BayespanelError(f"{name} must lie between {domain[0]:g} and {domain[1]:g}.")
    return pt.specify_shape(pt.broadcast_to(pt.specify_shape(found, last), shape), shape)


def refuse_wrong_labels(value: Any, name: str, axes: Sequence[Sequence[str]]) -> None:
    """Values are taken by position, so any labels that they carry must agree with that."""
    model = pm.Model.get_context(error_if_none=False)
    if isinstance(value, pd.Series | pd.DataFrame):
        own = list(value.axes)
    elif isinstance(value, xr.DataArray):
        own = [value[dim].to_numpy() for dim in value.dims]
    else:
        dims = model.root.named_vars_to_dims.get(getattr(value, "name", None), ()) if model else ()
        own = [model.coords.get(dim) or () for dim in dims]
    for given, wanted in zip(own[::-1], axes[::-1], strict=False):
        refuse_other_order(given, wanted, name)


def refuse_other_order(given: Sequence[Any], wanted: Sequence[Any], name: str) -> None:
    labels = [tidy_label(label) if isinstance(label, str) else label for label in given]
    if set(labels) == set(wanted) and labels != list(wanted):
        raise BayespanelError(f"{name} has its labels in another order. Put them in this one: {listing(wanted, 30)}.")


def within(value: Any, domain: tuple[float, float]) -> Any:
    """The value, but NaN outside the ``domain``, which the likelihood takes as impossible."""
    return value if np.isinf(domain).all() else pt.switch((value >= domain[0]) & (value <= domain[1]), value, np.nan)
