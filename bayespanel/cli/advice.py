"""The library's messages as the command line gives them: with flags and commands in place of Python."""

import ast
import dataclasses
import json
import re
import shlex
from collections.abc import Mapping
from typing import Any

from bayespanel.cli import flags

_FLAGS = {flag.name: flag for flag in (flags.BY, *flags.READING, *flags.MODEL, *flags.SAMPLER, flags.PRIOR_SET)}
_FLAGS |= {flag.name: flag for flag in (flags.STARTS, flags.BUDGET)}
_MODEL_OPTIONS = ("boundary", "effects_by_period", "error_free", "exact_times", "observation", "start", "state_sets")
_NAME_A_COLUMN = ("by", "subject", "time", "state", "clock", "weights", "cluster", "pool", "treated", "entered")

_PHRASES = {
    "Markov(classes=2), or bp.Mixture on panel.counts()": "--classes 2",
    "Use Markov(classes=2), or fit the tables: bp.read(panel.counts(by=...))": "Use --model markov --classes 2",
    "Markov(classes=2)": "--model markov --classes 2",
    "Markov(exact_times=True)": "--model markov --model-option 'exact_times = true'",
    "sensitivity=bp.uniform(0.5, 1)": "--sensitivity '{ uniform = [0.5, 1] }'",
    "Use bp.fit, or bp.classical.sweep for the": "Use bayespanel fit, with --identification for the",
    "compare with priors='soft' or 'weak'": "run bayespanel compare-priors --priors stated,soft,weak",
    "Compare the fit with one without that season, by bp.compare": "Run bayespanel explore, which scores the season",
    "data_limits() has the data's own": "bayespanel mle gives the data's own",
    "Use summary() for the rates": "Use the table of parameters for the rates",
    "see rate_curve()": "see the report, from --out",
    "Use predictive_check()": "See the checks",
    "Use checks()": "See the checks",
    "Use seroprevalence()": "See the seroprevalence by age",
    "Make one with bp.read": "Give a data file",
    "use bp.vary": "use bayespanel compare-priors --vary",
    "bp.compare_priors": "bayespanel compare-priors",
    "bp.explore": "bayespanel explore",
    "bp.Mixture": "--model mixture",
    "bp.fit": "bayespanel fit",
    "bp.mle": "bayespanel mle",
    "(SemiMarkov)": "(--model semi-markov)",
    "use TwoSpecies": "use --model two-species",
    "Use Markov.": "Use --model markov.",
    "use Markov.": "use --model markov.",
    "(classes, or Mixture)": "(--classes 2, or --model mixture)",
    "(classes)": "(--classes 2)",
    "(sensitivity, specificity)": "(--sensitivity, --specificity)",
    "(start='equilibrium')": "(the option start)",
    "(start='fresh')": "(the option start)",
    "one spread for all states with shared": "one spread for all states, as with --shared 'outcome_sd = \"all\"'",
    "all states one spread with shared": "all states one spread, as with --shared 'outcome_sd = \"all\"'",
    "(transitions)": "(--transitions)",
    "strata (by)": "strata (--by)",
    "Raise draws and tune": "Raise --draws and --tune",
    "fewer draws or chains": "fewer --draws or --chains",
    "state=[first, second]": "--state FIRST,SECOND",
}
# After one of these words, the name of one of these options means the option.
_LEADS = r"[Ii]n|[Tt]ry|[Uu]se|[Gg]ive|[Rr]aise|[Ll]eave|with|without|or|and|not"
_PLAIN_NAMES = "formula|cuts|codes|threshold|subject|origin|starts|draws|efficacy|shared|pool|entered"
_BARE = r"(?<=in )missing(?=[.,])|(?<=With )treated|(?:(?<=not )|(?<= of )|(?<= to )|(?<=both ))by(?=[.,]| and|$)"
_VALUE = r"""'[^']*'|"[^"]*"|\[[^\]]*\]|\{[^}]*\}|True|-?\d+(?:\.\d+)?(?:e-?\d+)?|(?=[\s.,;)]|$)"""
_TOKEN = re.compile(
    "|".join(
        [
            r"(?P<stratum>^(?:\[[^\]]*\] )?(?:In|Prior-data conflict in) [^=:]+=[^:]*:)",
            f"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})",
            rf"(?<![\w(-])(?P<option>{'|'.join([*_FLAGS, *_MODEL_OPTIONS])})=(?P<value>{_VALUE})",
            r"""(?P<quoted>(?<!\w)'[^']*'(?!\w)|"[^"]*")""",
            rf"(?<![\w-])(?P<lead>(?:{_LEADS}) )(?P<plain>{_PLAIN_NAMES})\b(?![=\w]| (?:at that|above|counts))",
            rf"(?P<bare>{_BARE}|(?<=option )(?:{'|'.join(_FLAGS)})\b)",
            rf"(?<![\w./-])(?P<joined>{'|'.join(name for name in _FLAGS if '_' in name)})\b(?![=\w]|\.\w)",
        ]
    )
)


def in_flags(message: str) -> str:
    """The user's own text, in quotes or in the name of a stratum, stays as it is.

    >>> in_flags("In time=3: set target_accept=0.99, or try by='my ward', or s(age) in formula.")
    "In time=3: set --target-accept 0.99, or try --by 'my ward', or s(age) in --formula."
    >>> print(in_flags('Give codes={"1": "negative", "2": "positive"} or keep_untested=True for \\'max_age\\'.'))
    Give --codes 1=negative,2=positive or --keep-untested for 'max_age'.
    """
    return _TOKEN.sub(_reworded, message)


def model_as_flags(model: Any, plain: Any) -> str:
    """The flags that turn the model ``plain`` into another."""
    words = [] if model.kind == plain.kind else [f"--model {model.kind}"]
    usual = plain if model.kind == plain.kind else type(model)()
    for name in (each.name for each in dataclasses.fields(model)):
        value = getattr(model, name)
        if value != getattr(usual, name) and value != getattr(plain, name, None):
            words.append(_as_flag(name, value))
    if getattr(plain, "exact_times", None) and not model.exact_times:
        words.append("(and leave out exact_times)")
    return " ".join(words)


def _as_flag(name: str, value: Any) -> str:
    if hasattr(value, "family"):  # a prior
        value = f"{{ {value.family} = [{', '.join(f'{number:g}' for number in value.arguments)}] }}"
    if isinstance(value, Mapping):
        entries = ", ".join(f"{json.dumps(key)} = {json.dumps(own)}" for key, own in value.items())
        return f"--model-option {shlex.quote(f'{name} = {{ {entries} }}')}"
    return _setting(name, repr(list(value) if isinstance(value, tuple) else value)) or ""


def _reworded(found: re.Match[str]) -> str:
    if found["phrase"]:
        return _PHRASES[found["phrase"]]
    if found["option"]:
        return _setting(found["option"], found["value"]) or found[0]
    if name := found["plain"] or found["bare"] or found["joined"]:
        return (found["lead"] or "") + _FLAGS[name].spelling
    return found[0]


def _setting(name: str, written: str) -> str | None:
    """The flag that sets an option to a value written in Python; None if it is no such thing."""
    if not written:
        return _FLAGS[name].spelling if name in _FLAGS else None
    try:
        value = ast.literal_eval(written)
    except (ValueError, SyntaxError):
        return None
    if name not in _FLAGS:
        return f"--model-option {shlex.quote(f'{name} = {json.dumps(value)}')}"
    if name in _NAME_A_COLUMN and isinstance(value, int | float):
        return None
    flag = _FLAGS[name]
    typed = repr(value) if value in (".", ",") else shlex.quote(_typed(value))  # or it would pass for punctuation
    return f"{flag.spelling} {typed}" if flag.placeholder else flag.spelling


def _typed(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{_item(key)}={_typed(own)}" for key, own in value.items())
    return ",".join(map(_item, value)) if isinstance(value, list) else str(value)


def _item(value: Any) -> str:
    return f'"{value}"' if "," in str(value) else str(value)
