"""Opening saved fits."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from bayespanel import limits
from bayespanel.core.likelihood.labelling import Labelling
from bayespanel.errors import BayespanelError
from bayespanel.families.registry import make_model
from bayespanel.results import storage
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.fit import Fit
from bayespanel.results.mle_fit import MleFit
from bayespanel.results.optimum import Optimum


def load(path: str | os.PathLike[str]) -> Fit | MleFit:
    """Open a fit that ``save`` wrote. The file holds no code, and the fit does all that a fresh one does."""
    import xarray as xr

    if not Path(path).is_file():
        raise BayespanelError(f"There is no saved fit at {path}. Check the path.")
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf", phony_dims="sort") as tree:
            version = tree.attrs.get(storage.VERSION_ATTRIBUTE)
            if version is None:
                raise BayespanelError(
                    f"{path} is a netCDF file, but not a fit saved by bayespanel. Try arviz.from_netcdf."
                )
            if version > storage.FORMAT_VERSION:
                raise BayespanelError(
                    f"{path} has format {version}, from bayespanel {tree.attrs.get('bayespanel_version')}, and this "
                    f"version reads formats up to {storage.FORMAT_VERSION}. Upgrade bayespanel."
                )
            limits.check(tree.nbytes, 64 * limits.DRAWS_TIMES_PARAMETERS, f"bytes in {path}", "Refit with fewer draws.")
            return _restore(tree.load())
    except BayespanelError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError) as error:
        raise BayespanelError(
            f"{path} is not a saved fit, or is cut short or damaged ({error}). Use another copy, or fit again."
        ) from error


def _restore(tree: Any) -> Fit | MleFit:
    record, panel = storage.read_record(tree[storage.RECORD_GROUP].to_dataset())
    model, details = make_model(record["model"]["kind"], record["model"]["options"]), record["details"]
    bound = model.bind(panel, record["by"])
    draws, labels = tree["posterior" if "posterior" in tree else "mle"], Labelling(bound)
    lead = tree["sample_stats"]["diverging"].sizes if "posterior" in tree else {"point": draws.sizes["point"]}
    for name in bound.parameters.blocks:
        shape = [*lead.items(), *zip(labels.dims[name], labels.shape(name), strict=True)]
        if list(draws[name].sizes.items()) != shape:
            raise ValueError(f"{name} does not have the shape that was saved")
    values = {
        name: draws[name].to_numpy().reshape(-1, *block.priors.shape) for name, block in bound.parameters.blocks.items()
    }
    common = {
        "model": model,
        "panel": panel,
        "by": tuple(record["by"]),
        "seed": record["seed"],
        "warnings": record["warnings"],
    }
    if "mle" in tree:
        optimum = Optimum(bound, values, np.array(details["log_likelihoods"], float))
        return MleFit(**common, estimates=optimum, parameter_count=details["parameter_count"])
    stats = {name: array.to_numpy() for name, array in tree["sample_stats"].data_vars.items()}
    return Fit(**common, estimates=PosteriorDraws(bound, values, details["method"], stats, "log_likelihood" in tree))
