"""Whose history a row belongs to: ids of one column or several, and people with a history for each strain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError, listing
from bayespanel.io import headers
from bayespanel.io.cells import NEVER_LABELS, Column
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.covariates import caution_on_case
from bayespanel.io.values.ordering import id_order, natural
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.text import free_name
from bayespanel.panel.visits import Visits

_JOIN = " / "
_STRAIN_WORDS = (
    "strain serotype serogroup serovar genotype subtype type antigen antibody analyte marker target assay species "
    "pathogen organism parasite virus clone allele haplotype variant lineage"
)
_PERSON_WORDS = (
    "id pid ptnum subject person patient participant child infant mother individual member animal name no nr num "
    "number code line village household hh house compound family site cluster school ward district region country "
    "centre center clinic community area herd farm study cohort arm group sex"
)


@dataclass(frozen=True)
class Subject:
    """The names of the columns that say whose row it is."""

    name: str  # of the history
    parts: Sequence[str]  # the file's own, which `name` joins
    person: str | None = None
    strain: str | None = None

    def roles(self, visits: Visits) -> dict[str, str]:
        """The panel's roles. Person and strain are among them only if someone has several histories."""
        if self.person and self.strain and visits.covariates[self.person].nunique() < visits.ids.size:
            return {"subject": self.name, "person": self.person, "strain": self.strain}
        return {"subject": self.name}


def given_subject(sheet: Sheet, options: Options) -> list[str]:
    """The columns that the option ``subject`` names."""
    names = [options.subject] if isinstance(options.subject, str) else options.subject or []
    return [sheet.column(name).name for name in names]


def names_a_strain(name: str) -> bool:
    """Whether a column is named as one of strains, antigens or the like.

    >>> names_a_strain("HPV type"), names_a_strain("strainID"), names_a_strain("village")
    (True, True, False)
    """
    return _has_word(name, _STRAIN_WORDS)


def _has_word(name: str, vocabulary: str) -> bool:
    forms = {word + ending for word in vocabulary.split() for ending in ("", "s", "id")}
    return bool(forms & {*headers.words(name), headers.name_key(name)})


def make_subject(sheet: Sheet, parts: Sequence[str], known_strain: str | None = None) -> Subject:
    """The subject. Several columns become labels, and the sheet gains those that join them."""
    if len(parts) == 1:
        return Subject(parts[0], parts)
    for place, column in enumerate(sheet.columns):
        if column.name in parts:
            column = _without_decimals(column)
            sheet.columns[place] = _as_labels(column)
    strain = [name for name in parts if name == known_strain or names_a_strain(name)]
    if not strain and not _has_word(parts[-1], _PERSON_WORDS):
        strain = [parts[-1]]
        sheet.cautions.append(
            f"{parts[-1]!r} is taken as a strain, of which one person may have several, because it comes last in "
            f"subject. The person is {' and '.join(map(repr, parts[:-1]))}. If {parts[-1]!r} only tells people apart, "
            "as a village does, list it first."
        )
    person = [name for name in parts if name not in strain]
    if not person:
        raise BayespanelError(
            f"{sheet.source}: each column of subject ({listing(map(repr, parts))}) is named like a strain. "
            "Add the column of people, or rename it."
        )
    _caution_on_unknown_parts(sheet, person, has_strain=bool(strain))
    if not strain:
        sheet.notes["subject"] = "its columns together tell people apart, and each person has one history"
        return Subject(_joined(sheet, parts), parts)
    whole_person, whole_strain = _joined(sheet, person, is_covariate=True), _joined(sheet, strain, is_covariate=True)
    return Subject(_joined(sheet, [*person, *strain]), parts, whole_person, whole_strain)


def _caution_on_unknown_parts(sheet: Sheet, person: Sequence[str], *, has_strain: bool) -> None:
    """Point out a column that splits people, if its name does not say that it should.

    The data cannot settle it: children numbered within villages look just like strains within children.
    """
    for name in person:
        rest = [other for other in person if other != name]
        if not rest or _has_word(name, _PERSON_WORDS):
            continue
        people, fewer = _count_combinations(sheet, person), _count_combinations(sheet, rest)
        if people > fewer:
            remedy = "put the word 'strain' in its name" if has_strain else "list it last in subject"
            sheet.cautions.append(
                f"The person is taken to be {' and '.join(map(repr, person))} together, which gives {people:,} "
                f"people, against {fewer:,} without {name!r}. If {name!r} is a strain, of which one person may have "
                f"several, {remedy}. If it tells people apart, as a village does, 'id' in its name says so."
            )


def _count_combinations(sheet: Sheet, names: Sequence[str]) -> int:
    return firsts(row_codes(*(sheet.column(name).codes for name in names))).size


def _as_labels(column: Column) -> Column:
    """With an order of its own, a column is never read as numbers."""
    return replace(column, levels=tuple(natural(column.texts.to_pylist(), column.levels)))


def _joined(sheet: Sheet, names: Sequence[str], *, is_covariate: bool = False) -> str:
    """Add a column with the labels of several, empty where any is; and give its name."""
    if len(names) == 1:
        return names[0]
    columns = [sheet.column(name) for name in names]
    combination = row_codes(*(column.codes for column in columns))
    first = firsts(combination)
    labels_by_column = [column.texts.take(column.codes[first]).to_pylist() for column in columns]
    texts = [_JOIN.join(labels) if all(labels) else "" for labels in zip(*labels_by_column, strict=True)]
    complete = [text for text in texts if text]
    if len(set(complete)) < len(complete):
        raise BayespanelError(
            f"{sheet.source}: joining {listing(map(repr, names))} gives two people one id, because the labels "
            f"themselves hold {_JOIN!r}. Write them without it."
        )
    joined = Column.encoded("_".join(names), combination, pa.array(texts))
    # A file written from `to_frame` holds this very column already.
    sheet.columns = [column for column in sheet.columns if not _is_same(column, joined)]
    joined = replace(joined, name=free_name(joined.name, sheet.names))
    sheet.columns.append(_as_labels(joined) if is_covariate else joined)
    return joined.name


def _is_same(one: Column, other: Column) -> bool:
    return one.name == other.name and one.texts.take(one.codes).equals(other.texts.take(other.codes))


def _without_decimals(column: Column) -> Column:
    return column.retyped(pc.replace_substring_regex(column.texts, r"^(\d+)[.,]00?$", r"\1"))


def histories(sheet: Sheet, subject: Subject) -> tuple[NDArray[np.int64], NDArray[np.object_]]:
    """By row, its history; and the ids in order."""
    column = sheet.column(subject.name)
    if not pc.all(pc.ascii_is_decimal(column.texts)).as_py():
        for name in subject.parts:
            _refuse_bad_ids(sheet, sheet.column(name))
        if len(subject.parts) == 1:
            column = _without_decimals(column)
            caution_on_case(sheet, column)
    order = id_order(column.texts)
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order))
    return rank[column.codes], column.texts.take(pa.array(order)).to_numpy(zero_copy_only=False)


def _refuse_bad_ids(sheet: Sheet, column: Column) -> None:
    numeric = (column.matches(r"[\d.,]+") | column.is_missing).all() and not column.is_missing.all()
    sheet.forbid(
        (column.is_missing if numeric else column.among(NEVER_LABELS))[column.codes],
        column,
        "so the visit belongs to nobody",
        "Give every row its id, or list the row in skip_rows.",
    )
    sheet.forbid(
        (column.matches(r"\d[.,]\d{1,5}e\+1\d") & ~column.typed)[column.codes],
        column,
        "a long id that a spreadsheet has rounded, so different people may share it",
        "Export the ids again as text.",
    )
