"""Ties: parameters that the user makes equal, or makes each other's inverse."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayespanel import options
from bayespanel.core.parameters.labels import refuse_unknown, tidy_keys, tidy_label
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Ints, Reals

ALL, STRATA = "all", "strata"
_OF_A_TEST = ("sensitivity", "specificity")  # for these, "all" takes in the strata too
_SAME_AS = {"rate_ratio": "hazard_ratio"}
type _Group = str | tuple[str, ...]
type _Path = tuple[str, ...]


def check_shared(value: Any, name: str) -> dict[str, Any]:
    """The option ``shared`` in standard form: a nested dict, each of whose leaves is a tuple of groups."""

    def standard(entry: Any, where: str, depth: int) -> Any:
        if isinstance(entry, Mapping) and entry:
            nested = tidy_keys(options.table(entry, where), where)
            return {key: standard(item, f"{where}[{key!r}]", depth + 1) for key, item in nested.items()}
        given = options.items(entry, where)
        if len(given) > 1 and all(isinstance(item, str) and item not in (ALL, STRATA) for item in given):
            given = (given,)
        groups = tuple(item if isinstance(item, str) else options.texts(item, where) for item in given)
        if not groups or not all(map(_is_group, groups)):
            raise options.wrong(where, "'all', 'strata', or lists of two or more labels", entry)
        if STRATA in groups and depth > 1:
            raise BayespanelError(f"{where}: 'strata' shares a whole parameter, so it cannot be under another key.")
        return groups

    return standard(options.table(value, name), name, 0)


def _is_group(group: _Group) -> bool:
    return group in (ALL, STRATA) if isinstance(group, str) else len(group) >= 2


def crosses_strata(shared: Mapping[str, Any]) -> bool:
    """Whether some tie, in its standard form, is across strata."""
    return any(
        _is_across(key, group) for key, groups in shared.items() if isinstance(groups, tuple) for group in groups
    )


def _is_across(key: str, group: _Group) -> bool:
    return group == STRATA or (group == ALL and key in _OF_A_TEST)


class Element(NamedTuple):
    """One parameter. It is tied only to those that have the same ``others``."""

    member: str  # its transition, error, test or state
    others: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()  # further keys that choose it


class Tying(NamedTuple):
    """How the elements of a block follow from its free parameters."""

    place: Ints  # by element: its free parameter
    sign: Reals  # by element
    leaders: Ints  # by free parameter: the first element that has it with a positive sign
    across_strata: bool

    @property
    def is_tied(self) -> bool:
        return self.across_strata or self.leaders.size < self.place.size


@dataclass
class Ties:
    """Applies the option ``shared`` to each block as it is declared, and remembers what it tied."""

    given: Mapping[str, Any] = field(default_factory=dict)
    strata: int = 1
    elements: set[tuple[str, _Path, str]] = field(default_factory=set)
    relations: set[tuple[Any, ...]] = field(default_factory=set)
    _applied: set[tuple[_Path, _Group]] = field(default_factory=set)
    _seen: dict[_Path, set[str]] = field(default_factory=lambda: defaultdict(set))

    def _groups(self, path: _Path, entry: Any) -> Iterator[tuple[_Path, _Group]]:
        """Each group under this entry, with the keys that lead to it."""
        if isinstance(entry, Mapping):
            for key, item in entry.items():
                yield from self._groups((*path, key), item)
        else:
            yield from ((path, group) for group in entry or ())

    def names(self, key: str, label: str | None = None) -> bool:
        """Whether the user has tied anything under this key. Given a ``label``, only ties that apply to it count."""
        paths = [path for path, _ in self._groups((key,), self.given.get(key))]
        return any(label is None or len(path) == 1 or path[1] == label for path in paths)

    def of(self, key: str, elements: Sequence[Element], *, signed: bool = False) -> Tying:
        """How the user's ties under ``key`` join these elements.

        Only ``signed`` parameters, which are effects, can be tied with opposite signs.
        """
        leader = np.arange(len(elements))
        sign = np.ones(len(elements))
        across = False
        name, taken = _SAME_AS.get(key, key), set[int]()
        self.elements |= {(name, each.others, each.member) for each in elements}
        for path, group in self._groups((key,), self.given.get(key)):
            if self.strata > 1 and _is_across(path[-1], group):
                across = True
                self._applied.add((path, group))
                self.relations.add((name, STRATA))
            if group == STRATA:
                continue
            for signs in self._sets(path, group, elements):
                if twice := taken & set(signs):
                    raise BayespanelError(
                        f"shared[{key!r}] ties {elements[min(twice)].member!r} twice. Join its groups."
                    )
                if min(signs.values()) < 0 and not signed:
                    raise BayespanelError(f"shared[{key!r}]: only effects and ratios can have opposite signs.")
                taken |= set(signs)
                first = max(signs, key=signs.__getitem__)  # the first with a positive sign, if any has one
                for at, own in signs.items():
                    leader[at], sign[at] = first, own * signs[first]
                for a, b in itertools.permutations(signs, 2):
                    self.relations.add(
                        (name, elements[a].others, elements[a].member, elements[b].member, sign[a] * sign[b])
                    )
        leaders, index = np.unique(leader, return_inverse=True)
        return Tying(index, sign, leaders, across)

    def _sets(self, path: _Path, group: _Group, elements: Sequence[Element]) -> Iterator[dict[int, float]]:
        """Each set of elements that the group ties, with their signs."""
        alike: dict[_Path, dict[str, int]] = defaultdict(dict)
        for at, each in enumerate(elements):
            self._seen[path[:1]] |= {*each.others, *each.aliases}
            if set(path[1:]) <= {*each.others, *each.aliases}:
                alike[each.others][each.member] = at
                self._seen[(*path, "")].add(each.member)
        for members in alike.values():
            named = dict.fromkeys(members, 1.0) if group == ALL else dict(_signed(text, members) for text in group)
            signs = {members[label]: own for label, own in named.items() if label in members}
            if len(signs) > 1:
                if len(signs) == len(named):
                    self._applied.add((path, group))
                yield signs

    def refuse_unused(self) -> None:
        """Refuse a tie that joined nothing, and say why it did not."""
        for path, group in self._groups((), self.given):
            if (path, group) in self._applied:
                continue
            where = "shared" + "".join(f"[{key!r}]" for key in path)
            members = self._seen[(*path, "")]
            if group == STRATA and self.strata == 1:
                raise BayespanelError(f"{where}: 'strata' has no effect without by. Leave it out.")
            if path[:1] not in self._seen and not members:
                raise BayespanelError(f"{where}: this model has no such parameter to tie. Leave it out.")
            refuse_unknown(f"key in shared[{path[0]!r}]:", path[1:], sorted(self._seen[path[:1]]))
            if group != ALL:
                refuse_unknown(f"label in {where}:", (_signed(text, members)[0] for text in group), sorted(members))
            raise BayespanelError(
                f"{where}: {listing(sorted(members))} cannot be tied so. A tie needs two of one kind."
            )

    def hold_in(self, smaller: "Ties") -> bool:
        """Whether a smaller model obeys all these ties. One that lacks an effect obeys any tie on it."""
        terms = {(name, others) for name, others, _ in smaller.elements}

        def holds(relation: tuple[Any, ...]) -> bool:
            name, others, *_ = relation
            if others == STRATA:
                return smaller.strata == 1
            is_effect = others != ()
            return is_effect and (name, others) not in terms

        return all(map(holds, self.relations - smaller.relations))


def _signed(text: str, members: Any) -> tuple[str, float]:
    """A label and its sign, which is -1 if a minus comes before it and is no part of a member's own label."""
    label = tidy_label(text)
    if label.startswith("-") and label not in members:
        return tidy_label(label[1:].strip()), -1.0
    return label, 1.0
