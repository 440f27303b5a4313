"""The columns that say how people were sampled: their weights and clusters."""

import numpy as np
import pandas as pd

from bayespanel.errors import BayespanelError, listing
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.panel.visits import Visits


def sampling_roles(sheet: Sheet, options: Options, visits: Visits, subject: str) -> dict[str, str]:
    """The column of each role that was given. A person has one value, which need be in only one of their rows."""
    roles = {role: sheet.column(name).name for role in ("weights", "cluster") if (name := getattr(options, role))}
    for role, name in roles.items():
        if (role, name) == ("cluster", subject):
            continue
        if name not in visits.covariates:
            raise BayespanelError(f"{sheet.source}: {name!r} has another part already, so it cannot be the {role}.")
        column = visits.covariates[name]
        faults = {"one value for each person": column.groupby(visits.person).transform("nunique") != 1}
        if role == "weights":
            numbers = pd.to_numeric(column.astype(object), errors="coerce")
            faults = {"numbers above zero": column.notna() & ~(numbers > 0)} | faults
        for need, is_bad in faults.items():
            if is_bad.any():
                raise BayespanelError(
                    f"{sheet.source}: {role} needs {need}, which {name!r} lacks in rows "
                    f"{listing(np.unique(visits.row[is_bad]))}. Correct them, or list them in skip_rows."
                )
        if role == "cluster" and column.nunique() < 2:
            raise BayespanelError(f"{sheet.source}: cluster needs two or more, and {name!r} has one. Leave it out.")
    return roles
