"""What every model family has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from bayespanel import options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters import priors
from bayespanel.core.parameters.labels import refuse_unknown
from bayespanel.core.parameters.priors import PROBABILITY, overlay, prior_table
from bayespanel.errors import BayespanelError, listing
from bayespanel.panel.data import By, by_names
from bayespanel.panel.panel import Panel, require_panel

if TYPE_CHECKING:
    import pymc

TWO_STATES = ("negative", "positive")
DEFINED: dict[str, type["Model"]] = {}  # every family, by its kind
# A subclass that replaces one of these members is another family, whose saved fits need a kind of their own.
_DEFINING_MEMBERS = {"assemble", "baseline", "binding", "graph", "own_graph", "scheme", "targets", "tests"}


def option(default: Any, check: Callable[[Any, str], Any]) -> Any:
    """A model's field. ``check`` puts any value but the default in standard form."""
    return field(default=default, metadata={"check": check})


class DesignStates(NamedTuple):
    """What a simulation without data must know."""

    states: tuple[str, ...] = TWO_STATES
    starting: tuple[str, ...] = TWO_STATES
    species: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ABC):
    """A description of a model, which never changes. It holds neither data nor draws.

    Its options and `build` are public. The other members are the contract between a family and the package.
    """

    priors: Any = option(None, prior_table)

    kind: ClassVar[str]  # names the family in saved fits
    own_priors: ClassVar[tuple[str, ...]]  # the keys of ``priors`` that the family adds
    shared_priors: ClassVar[tuple[str, ...]] = ()
    target_accept: ClassVar[float] = 0.9

    def __init_subclass__(cls, *, abstract: bool = False) -> None:
        """Refuse a family that leaves out part of the contract, and let the others' saved fits be opened."""
        missing = [name for name in ("kind", "own_priors") if not hasattr(cls, name)]
        missing += [name for name in dir(cls) if getattr(getattr(cls, name, None), "__isabstractmethod__", False)]
        if missing and not abstract:
            raise TypeError(f"The model family {cls.__name__} must define {listing(missing)}.")
        if "kind" not in vars(cls):
            if hasattr(cls, "kind") and _DEFINING_MEMBERS & set(vars(cls)):
                raise TypeError(f"{cls.__name__} changes its family, so it must define a kind of its own.")
            return
        if DEFINED.setdefault(cls.kind, cls).__qualname__ != cls.__qualname__:
            raise TypeError(f"The kind {cls.kind!r} is that of {DEFINED[cls.kind].__name__}. Choose another.")
        DEFINED[cls.kind] = cls

    def __new__(cls, *unnamed: Any, **given: Any) -> Self:
        names = [item.name for item in fields(cls)]
        if unnamed:
            raise BayespanelError(f"Give the options of {cls.__name__} by name: {listing(names, 30)}.")
        refuse_unknown(f"option of {cls.__name__}", given, names)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for item in fields(self):
            if (value := getattr(self, item.name)) is not item.default and "check" in item.metadata:
                object.__setattr__(self, item.name, item.metadata["check"](value, item.name))
        refuse_unknown(f"prior of {type(self).__name__}", self.given_priors(), self.prior_names())
        self.validate()

    def __repr__(self) -> str:
        chosen = {name: getattr(self, name) for name in self.chosen_options()}
        shown = {name: list(value) if isinstance(value, tuple) else value for name, value in chosen.items()}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def __dir__(self) -> list[str]:
        """The members without those of the contract, so that completion in a notebook offers only public ones."""
        ours = (vars(base) for base in type(self).__mro__ if base.__module__.startswith("bayespanel."))
        public = {"build", "kind", *(item.name for item in fields(self))}
        internal = {name for names in ours for name in names} - public
        return [name for name in super().__dir__() if name not in internal]

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.in_words())}</p><pre>{escape(repr(self))}</pre>"

    def build(self, panel: Panel, *, by: By = None, parameters: Mapping[str, Any] | None = None) -> "pymc.Model":
        """This model and its data as a PyMC model, which you can extend and sample yourself.

        You need it only to go beyond what ``bp.fit`` does, such as to add outside data. Inside a ``with pm.Model():``
        block, the variables are added to that model.

        Parameters
        ----------
        panel
            The data, from ``bp.read`` or ``bp.datasets.load``.
        by
            A column, or a list of columns, whose values define strata. Each stratum has its own parameters. By default
            there is one stratum.
        parameters
            A dict of PyMC variables of your own, by the name of the parameter that each one replaces, with its prior.
            Each has that parameter's shape, or the last axes of that shape. By default none is replaced.

        Returns
        -------
        pymc.Model
            The parameters are its random variables, and the summary's other quantities its deterministics. The readings
            are the observed variable ``panel``, by person and visit. ``bp.from_pymc`` turns draws from it into a fit.

        Examples
        --------
        >>> import bayespanel as bp
        >>> built = bp.Markov().build(bp.datasets.load("garki_baseline"))
        >>> built.free_RVs, built.observed_RVs
        ([rate], [panel])
        """
        from bayespanel.backend.build import build, check_names

        bound = self.bind(panel, by)
        given = options.table({} if parameters is None else parameters, "parameters")
        check_names(bound, list(given))
        if given:
            bound = self.freed(bound, list(given)).bind(panel, by)
        return build(bound, given)

    def freed(self, bound: BoundModel, names: Sequence[str]) -> Self:
        """This model with no value or range set for the named parameters, which have a prior from elsewhere."""
        changes, given = {}, self.given_priors()
        for block in (bound.parameters.blocks[name] for name in names):
            key = block.key or block.name
            if key not in given and not block.warp and not block.groups:
                raise BayespanelError(f"This model does not estimate {key}. Give it any prior for {key} first.")
            if key in given or block.warp:
                loose = priors.uniform(0, 1) if block.domain == PROBABILITY else priors.between(0.01, 100)
                changes[key] = priors.replaced(given.get(key), loose)
        return self.with_priors(changes or None)

    def bind(self, panel: Panel, by: By) -> BoundModel:
        return self.assemble(require_panel(panel), by_names(by))

    @abstractmethod
    def assemble(self, panel: Panel, by: tuple[str, ...]) -> BoundModel:
        """Bind the model to data, through a `Binding`."""

    @abstractmethod
    def in_words(self) -> str:
        """The model in a sentence or two."""

    @abstractmethod
    def prior_sets(self, gap: float) -> dict[str, Any]:
        """The built-in sets of priors to compare, for data with this typical gap."""

    @abstractmethod
    def design_states(self) -> DesignStates: ...

    @classmethod
    def prior_names(cls) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*cls.own_priors, *cls.shared_priors]))

    def chosen_options(self) -> dict[str, Any]:
        """The options that are not at their defaults, in a form that JSON can hold."""
        with_priors_last = sorted(fields(self), key=lambda item: item.name == "priors")
        chosen = [item.name for item in with_priors_last if getattr(self, item.name) != item.default]
        return {name: priors.written(getattr(self, name)) for name in chosen}

    def offered(self) -> set[str]:
        """The options that can be added to this model."""
        return {item.name for item in fields(self)}

    def given_priors(self) -> dict[str, Any]:
        """All the priors that the user has set."""
        return dict(self.priors or {})

    def with_priors(self, changes: Any) -> Self:
        """This model with some of its priors replaced."""
        if changes is None:
            return self
        return replace(self, priors=overlay(self.priors or {}, prior_table(changes, "priors")))

    def settled(self, bound: BoundModel) -> Self:
        """This model with the choices that it made from its priors written out, so that they survive without them."""
        return self

    def with_transitions(self, transitions: list[str]) -> Self:
        """This model with these transitions, if it has none of its own."""
        return self

    def validate(self) -> None:  # noqa: B027
        """Refuse options that cannot work together."""


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise BayespanelError(f"A model such as bp.Markov() is needed here, not {model!r:.80}.")
    return model
