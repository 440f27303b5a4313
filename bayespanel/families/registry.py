"""The model families, by the ``kind`` that analysis files and saved fits name."""

from collections.abc import Mapping
from typing import Any

from bayespanel import options
from bayespanel.errors import BayespanelError, unknown
from bayespanel.families.markov import Markov
from bayespanel.families.mixture.model import Mixture
from bayespanel.families.model import DEFINED, Model
from bayespanel.families.semi_markov.model import SemiMarkov
from bayespanel.families.two_species import TwoSpecies

FAMILIES: dict[str, type[Model]] = {family.kind: family for family in (Markov, TwoSpecies, Mixture, SemiMarkov)}


def make_model(kind: Any, settings: Mapping[str, Any]) -> Model:
    known = DEFINED | FAMILIES
    if isinstance(kind, str) and kind not in known:
        raise BayespanelError(
            f"{unknown('model kind', kind, known)} For a family of your own, import its module first."
        )
    return known[options.choice(kind, "model kind", known)](**settings)
