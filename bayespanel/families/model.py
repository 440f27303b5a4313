"""What every model family has in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self

from bayespanel import options
from bayespanel.core.likelihood.bound_model import Study
from bayespanel.core.parameters import priors
from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.panel.data import By, by_names
from bayespanel.panel.panel import Panel, require_panel

if TYPE_CHECKING:
    import pymc

TWO_STATES = ("negative", "positive")


def option(default: Any, check: Callable[[Any, str], Any]) -> Any:
    """A model's field. ``check`` puts any value but the default in standard form."""
    return field(default=default, metadata={"check": check})


def prior_table(value: Any, name: str) -> dict[str, Any]:
    return {key: priors.parse(item, f"{name}[{key!r}]") for key, item in options.table(value, name).items()}


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """An immutable description. It holds neither data nor draws."""

    priors: Any = option(None, prior_table)

    kind: ClassVar[str]
    _prior_names: ClassVar[tuple[str, ...]]
    _target_accept: ClassVar[float] = 0.9

    def __new__(cls, *unnamed: Any, **given: Any) -> Self:
        names = [item.name for item in fields(cls)]
        if unnamed:
            raise BayespanelError(f"Give the options of {cls.__name__} by name: {listing(names, 30)}.")
        for name in given:
            if name not in names:
                raise unknown(f"option of {cls.__name__}", name, names)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for item in fields(self):
            if (value := getattr(self, item.name)) is not item.default:
                object.__setattr__(self, item.name, item.metadata["check"](value, item.name))
        for name in self._given():
            if name not in self._prior_names:
                raise unknown(f"prior of {type(self).__name__}", name, self._prior_names)
        self._validate()

    def __repr__(self) -> str:
        chosen = {name: getattr(self, name) for name in self._options()}
        shown = {name: list(value) if isinstance(value, tuple) else value for name, value in chosen.items()}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._words())}</p><pre>{escape(repr(self))}</pre>"

    def build(self, panel: Panel, *, by: By = None) -> "pymc.Model":
        """The plain PyMC model on these data, to sample or to extend by hand."""
        from bayespanel.backend.build import build

        return build(self._bind(panel, by))

    def _bind(self, panel: Panel, by: By) -> Study:
        study = self._study(require_panel(panel), by_names(by))
        study.parameters.check_all_used()
        return study

    def _options(self) -> dict[str, Any]:
        """The options that are not at their defaults, in a form that JSON can hold."""
        values = {item.name: (getattr(self, item.name), item.default) for item in fields(self)}
        ordered = sorted(values, key=lambda name: name == "priors")
        return {name: priors.written(values[name][0]) for name in ordered if values[name][0] != values[name][1]}

    def _given(self) -> dict[str, Any]:
        """All the priors that the user has set."""
        return dict(self.priors or {})

    def _with_priors(self, changes: Any) -> Self:
        """This model with some of its priors replaced."""
        if changes is None:
            return self
        return replace(self, priors=overlay(self.priors or {}, prior_table(changes, "priors")))

    def _prior_sets(self, gap: float) -> dict[str, Any]:
        """The built-in sets of priors to compare, for data with this typical gap."""
        raise NotImplementedError

    def _with_transitions(self, transitions: list[str]) -> Self:
        """This model with these transitions, if it has none of its own."""
        return self

    def _design_states(self) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
        """For simulating without data: the states, those that people can start in, and the species."""
        return TWO_STATES, TWO_STATES, ()

    def _validate(self) -> None:
        """Refuse options that cannot work together."""

    def _study(self, panel: Panel, by: tuple[str, ...]) -> Study:
        raise NotImplementedError

    def _words(self) -> str:
        """The model in a sentence or two."""
        raise NotImplementedError


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested dicts merged, with ``changes`` on top."""
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = overlay(base[key], value) if both else value
    return merged


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise BayespanelError(f"A model such as bp.Markov() is needed here, not {model!r:.80}.")
    return model
