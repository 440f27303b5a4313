"""From a source and flags to data and a model, with every mistake found before any sampling."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayespanel.analysis import Analysis, find
from bayespanel.cli import flags
from bayespanel.cli.flags import Given
from bayespanel.errors import BayespanelError, listing
from bayespanel.families.model import Model
from bayespanel.panel import units
from bayespanel.panel.panel import Panel


@dataclass(frozen=True)
class Request:
    given: Given
    analysis: Analysis
    panel: Panel
    unit: str  # of the results

    @classmethod
    def of(cls, given: Given) -> "Request":
        model_options = flags.among(given, flags.MODEL) | ({"kind": given["model"]} if "model" in given else {})
        reading = flags.among(given, flags.READING)
        if outcomes := given.get("outcomes"):  # the one flag names the columns to read, and their families
            families = {name: family for name, family in outcomes.items() if family}
            reading["outcomes"], model_options = (
                list(outcomes),
                model_options | ({"outcomes": families} if families else {}),
            )
        if twice := set(model_options) & set(given.get("model_option", ())):
            raise BayespanelError(f"--model-option repeats another flag: {listing(sorted(twice))}. Give it once.")
        analysis = find(given["source"], Path(given["data"]).expanduser() if "data" in given else None).changed(
            by=given["by"] or () if "by" in given else None,
            reading=reading,
            model_options=model_options | given.get("model_option", {}),
            sampler=flags.among(given, flags.SAMPLER),
        )
        panel = analysis.panel()
        try:
            panel.strata(analysis.by)
        except BayespanelError as error:
            if "by" in given:
                raise
            raise BayespanelError(
                f'{error} The strata are those of {analysis.name}: give --by, or --by "" for none.'
            ) from None
        unit = units.unit_name(given.get("rates_per", panel.time_unit))
        units.length_of(unit, panel.time_unit)
        return cls(given, analysis, panel, unit)

    def model(self, prior_set: list[str] | None = None) -> Model:
        """The analysis's model, under the named set of priors and then any single priors."""
        model = self.analysis.model(self.panel)
        if prior_set:
            if len(prior_set) > 1:
                raise BayespanelError("--priors takes one set here. For several, use compare-priors.")
            model = model.with_priors(self.analysis.named_priors(model, self.panel, prior_set)[prior_set[0]])
        return model.with_priors(self.given["prior"]) if "prior" in self.given else model

    @property
    def chosen_unit(self) -> str | None:
        """That of the results, if the user chose it. Otherwise words and reports are in the unit that suits them."""
        return self.unit if "rates_per" in self.given else None

    @property
    def seed(self) -> int | None:
        return self.analysis.sampler.get("seed")

    @property
    def settings(self) -> dict[str, Any]:
        """The sampler's options, apart from the seed."""
        return {k: v for k, v in self.analysis.sampler.items() if k != "seed"} | {"progress": self.shows_progress}

    @property
    def shows_progress(self) -> bool:
        return not {"no_progress", "scheduler"} & set(self.given)

    def executor(self) -> AbstractContextManager[Any]:
        from bayespanel.workflows.batch import dask_client

        return dask_client(self.given["scheduler"]) if "scheduler" in self.given else nullcontext()
