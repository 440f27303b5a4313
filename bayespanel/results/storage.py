"""The saved form of a fit: one netCDF file that ArviZ also opens. ``docs/architecture.md`` has the format."""

import json
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespanel._version import __version__
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.labelling import Labelling
from bayespanel.core.parameters.values import Values
from bayespanel.panel.omitted import Omitted
from bayespanel.panel.panel import Panel
from bayespanel.panel.visits import Visits
from bayespanel.results.files import write_atomically
from bayespanel.results.result import Result

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 3
VERSION_ATTRIBUTE, RECORD_GROUP = "bayespanel_format", "bayespanel"
_BY_VISIT = ("person", "time", "state", "row", "skipped")
_BY_PERSON = ("weight", "entry")


def labelled(bound: BoundModel, values: Values, lead: dict[str, int]) -> "xr.Dataset":
    """Parameters and reported quantities, with their first axis unfolded into the ``lead`` dimensions."""
    import xarray as xr

    labels = Labelling(bound)
    derived = bound.parameters.evaluate(list(labels.derived.values()), values) if labels.derived else []
    arrays = values | dict(zip(labels.derived, derived, strict=True))
    return xr.Dataset(
        {
            name: ((*lead, *labels.dims[name]), array.reshape(*lead.values(), *labels.shape(name)))
            for name, array in arrays.items()
        },
        coords={dim: np.arange(size) for dim, size in lead.items()} | labels.coords,
    )


def save(
    result: Result, path: str | os.PathLike[str], groups: dict[str, "xr.Dataset"], details: dict[str, Any]
) -> None:
    """Write the ``groups`` of estimates, and beside them the data and a record that includes the ``details``."""
    import xarray as xr

    panel, visits = result.panel, result.panel.visits
    arrays: dict[str, Any] = {name: ("visit", getattr(visits, name)) for name in _BY_VISIT}
    arrays |= {name: ("individual", getattr(visits, name)) for name in _BY_PERSON}
    covariates = _stored(visits.covariates, "covariate", arrays)
    outcomes = _stored(visits.outcomes, "outcome", arrays)
    if outcomes:
        arrays["beyond"] = (("visit", "outcome"), visits.beyond)
    record = {
        "model": {"kind": result.model.kind, "options": result.model.chosen_options()},
        "by": result.by,
        "seed": result.seed,
        "warnings": result.warnings,
        "assumptions": result.assumptions,
        "details": details,
        "limits": [[array.tolist() for array in vars(each).values()] for each in result.estimates.limits or ()],
        "panel": {
            **{name: getattr(panel, name) for name in ("layout", "states", "time_unit", "source", "species")},
            "left_out": panel.left_out.to_dict("list"),
            "roles": dict(panel.roles),
            "epoch": panel.epoch,
            "reading": dict(panel.reading),
            "lost_values": dict(panel.lost_values),
            "omitted": panel.omitted.as_record(),
            "ids": visits.ids.tolist(),
            "covariates": covariates,
            "outcomes": outcomes,
        },
    }
    arrays["record"] = ("byte", np.frombuffer(json.dumps(record).encode("ascii"), np.uint8))
    tree = xr.DataTree.from_dict({**groups, RECORD_GROUP: xr.Dataset(arrays)})
    tree.attrs = {VERSION_ATTRIBUTE: FORMAT_VERSION, "bayespanel_version": __version__}
    tree.attrs["assumptions"] = " ".join(result.assumptions).encode(errors="replace").decode().replace("\0", "")
    checksums = {
        node.path: {name: {"fletcher32": True} for name, array in node.data_vars.items() if array.size}
        for node in tree.children.values()
    }
    write_atomically(path, tree.to_netcdf(engine="h5netcdf", encoding=checksums))


def _stored(frame: pd.DataFrame, kind: str, arrays: dict[str, Any]) -> list[dict[str, Any]]:
    """Add the columns to the ``arrays``, and give their names and levels."""
    described = []
    for at, (name, column) in enumerate(frame.items()):
        is_text = isinstance(column.dtype, pd.CategoricalDtype)
        described.append({"name": name, "levels": list(column.cat.categories) if is_text else None})
        arrays[f"{kind}_{at}"] = ("visit", (column.cat.codes if is_text else column).to_numpy())
    return described


def _restored(stored: "xr.Dataset", kind: str, described: Sequence[dict[str, Any]]) -> pd.DataFrame:
    columns = {}
    for at, each in enumerate(described):
        values, levels = stored[f"{kind}_{at}"].to_numpy(), each["levels"]
        columns[each["name"]] = (
            values if levels is None else pd.Categorical.from_codes(values, pd.Index(levels, dtype="str"))
        )
    return pd.DataFrame(columns, index=range(stored.sizes["visit"]))


def read_record(stored: "xr.Dataset") -> tuple[dict[str, Any], Panel]:
    """The description of the fit, and its data."""
    record = json.loads(stored["record"].to_numpy().tobytes())
    panel = record["panel"]
    visits = Visits(
        **{name: stored[name].to_numpy() for name in (*_BY_VISIT, *_BY_PERSON, "beyond") if name in stored},
        covariates=_restored(stored, "covariate", panel["covariates"]),
        outcomes=_restored(stored, "outcome", panel.get("outcomes", ())),
        ids=np.array(panel["ids"], object),
    )
    return record, Panel(
        **{name: panel[name] for name in ("layout", "time_unit", "source")},
        states=tuple(panel["states"]),
        species=tuple(panel["species"]),
        left_out=pd.DataFrame(panel["left_out"]),
        visits=visits,
        roles=panel["roles"],
        epoch=panel["epoch"],
        reading=panel["reading"],
        lost_values=panel.get("lost_values", {}),
        omitted=Omitted.from_record(panel.get("omitted")),
    )
