"""The model families, by the ``kind`` that analysis files and saved fits name."""

from collections.abc import Mapping
from typing import Any

from bayespanel import options
from bayespanel.models.markov import Markov
from bayespanel.models.mixture import Mixture
from bayespanel.models.model import Model
from bayespanel.models.semi_markov import SemiMarkov
from bayespanel.models.two_species import TwoSpecies

FAMILIES: dict[str, type[Model]] = {family.kind: family for family in (Markov, TwoSpecies, Mixture, SemiMarkov)}


def make_model(kind: Any, settings: Mapping[str, Any]) -> Model:
    return FAMILIES[options.choice(kind, "model kind", FAMILIES)](**settings)
