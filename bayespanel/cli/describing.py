"""The command ``describe``."""

from bayespanel.classical import embeddability
from bayespanel.cli import tables, terminal
from bayespanel.cli.flags import Given
from bayespanel.cli.folder import DESCRIPTION, Folder
from bayespanel.cli.formats import as_csv
from bayespanel.cli.output import Output
from bayespanel.cli.request import Request
from bayespanel.panel.description import remarks
from bayespanel.panel.serosurvey import SEROSURVEY

_SHOWN = {
    "n1": "n1",
    "n2": "n2",
    "trace": "trace",
    "delta": "delta",
    "decision": "decision",
    "prob_embeddable": "P(trace>1)",
}
_EXPLANATION = (
    "A Markov chain can give a table only if its trace exceeds 1. The test decides when the trace is further than "
    "delta from 1; P(trace>1) is the posterior probability. If the trace is below 1, try --model mixture."
)


def describe(given: Given) -> int:
    request = Request.of(given)
    panel, by = request.panel, list(request.analysis.by)
    request.model()  # so that a mistake anywhere in an analysis file shows now
    folder = Folder.checked(given, DESCRIPTION, request.analysis.file)
    has_two_by_two_tables = len(panel.states) == 2 and panel.layout != SEROSURVEY
    counts, test = panel.counts(by=by), embeddability(panel, by=by) if has_two_by_two_tables else None
    facts, gap, rest = panel.describe().partition("\n\n")
    blocks, files = [terminal.wrapped(facts, " " * 12) + gap + rest], {"transition_counts.csv": as_csv(counts)}
    if test is not None:
        shown = test[[*by, *_SHOWN]].rename(columns=_SHOWN).round({"P(trace>1)": 4})
        blocks += [tables.as_text(shown, "Embeddability", by), terminal.wrapped(_EXPLANATION, "")]
        files["embeddability.csv"] = as_csv(test)
    elif by:
        blocks.append(tables.as_text(counts[counts["count"] > 0], "Transitions by stratum", by))
    text, visits = "\n\n".join(blocks), panel.visits
    document = {
        **{name: getattr(panel, name) for name in ("source", "layout", "states", "species", "time_unit")},
        "columns": dict(panel.roles),
        "covariates": list(visits.covariates),
        "people": panel.people_count if panel.layout in ("visits", SEROSURVEY) else None,
        "histories": int(visits.weight.sum()) if panel.layout == "visits" else None,
        "visits": int(visits.weight[visits.person].sum()) if panel.layout == "visits" else None,
        "gaps": int(counts["count"].sum()),
        "by": by,
        "counts": counts,
        "embeddability": test,
        "left_out": panel.left_out,
        "description": panel.describe(),
    }
    said = [] if given.get("format", "table") == "table" else remarks(panel)  # the text has them
    Output(text=text, table=counts if test is None else test, document=document, warnings=said).show(given)
    if folder:
        folder.write({"description.txt": terminal.printable(text) + "\n", **files})
    return 0
