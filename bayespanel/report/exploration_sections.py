"""What the report says about an exploration, section by section."""

from collections.abc import Callable, Mapping
from functools import partial

from bayespanel.report import plot
from bayespanel.report.blocks import Block, image, table, text
from bayespanel.workflows.exploration import Exploration


def exploration_sections(
    result: Exploration, time_unit: str | None, reword: Callable[[str], str], links: Mapping[str, str]
) -> dict[str, list[Block]]:
    account = result.account(time_unit)
    models = [f"{name}: {meaning}" for name, meaning in account.models.items()]
    skipped = [f"{name}: {reword(reason)}" for name, reason in result.skipped.items()]
    return {
        "The answer under each model": [
            *map(text, account.conclusions),
            image(partial(plot.exploration, result, time_unit=time_unit), "Estimates and 95% intervals"),
            table(account.answers.table, account.answers.title),
        ],
        "The evidence": [
            table(account.evidence, "Scores and checks"),
            text(" ".join(account.notes)),
            *[Block("warnings", list(map(reword, result.warnings)))] * bool(result.warnings),
        ],
        "The models": [
            Block("bullets", models, "Fitted"),
            *[Block("bullets", skipped, "Skipped")] * bool(skipped),
            *[Block("links", links, "Each model's own report")] * bool(links),
        ],
    }
