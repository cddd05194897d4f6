"""An option is defined once, as a field of the dataclass that uses it.

    memory: int | None = option("time.memory", Whole(), "Steps of history.", default=None)

From that follow the check (`check_options`), the keyword of the public function (`takes`), the key
of the input file (inputs/schema.py) and the row in docs/input.md (`python -m tests.manual`).
Rules that tie several options together are in the `__post_init__` of the class.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import MISSING, dataclass
from difflib import get_close_matches
from typing import Any, TypeVar

from hpcnegf import arguments
from hpcnegf.errors import InputError

Rule = Callable[[str, Any], Any]
"""Takes a name and a value. Returns the value in plain types, or raises InputError."""

Result = TypeVar("Result")


@dataclass(frozen=True)
class Option:
    key: str | None
    """`section.key`; `section` for an object with options of its own; None for Python alone."""
    rule: Rule
    meaning: str = ""
    _: dataclasses.KW_ONLY
    default: Any = dataclasses.field(default_factory=lambda: MISSING)
    fallback: Any = None
    """What a default of None turns into."""
    like: str | None = None
    """The key whose value an input file takes in place of None."""
    otherwise: str | None = None
    """For the manual: what None stands for, if the code works that out."""
    in_file: Rule | None = None
    """The rule in an input file, if that cannot say all that Python can."""

    @property
    def is_required(self) -> bool:
        return self.default is MISSING

    def field(self, **changes: Any) -> Any:
        """For an option that several classes share."""
        changed = dataclasses.replace(self, **changes)
        return dataclasses.field(default=changed.default, metadata={"option": changed})


def option(key: str | None, rule: Rule, meaning: str = "", **more: Any) -> Any:
    return Option(key, rule, meaning, **more).field()


def options_of(kind: Any) -> dict[str, Option]:
    """By the names of their fields, which are the Python keywords."""
    return {f.name: f.metadata["option"] for f in dataclasses.fields(kind) if f.metadata}


def check_options(holder: Any, prefix: str = "") -> None:
    """Check each option of a frozen dataclass, and leave the clean value in its place."""
    for name, one in options_of(holder).items():
        value = getattr(holder, name)
        is_absent = value is None and one.default is None
        clean = one.fallback if is_absent else one.rule(prefix + name, value)
        object.__setattr__(holder, name, clean)


def takes(kind: type) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Spell out a function's `**options` as the fields of `kind`, ahead of its own arguments."""

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        written = inspect.signature(function)
        *own, _ = written.parameters.values()
        merged = [*inspect.signature(kind).parameters.values(), *own]
        merged.sort(key=lambda parameter: (parameter.name != "self", parameter.kind))
        # With types, so many keywords would be hard to read in `help`.
        signature = written.replace(parameters=[p.replace(annotation=p.empty) for p in merged])

        @functools.wraps(function)
        def call(*args: Any, **keywords: Any) -> Result:
            try:
                signature.bind_partial(*args, **keywords)  # a misspelt name is also a missing one
                given = signature.bind(*args, **keywords).arguments
            except TypeError as error:
                raise TypeError(f"{function.__qualname__}(): {error}") from None
            return function(**given)

        call.__signature__ = signature  # type: ignore[attr-defined]
        return call

    return decorate


@dataclass(frozen=True, kw_only=True)
class Number:
    above: float | None = None
    may_be_negative: bool = True
    at_most: float | None = None
    below: float | None = None

    def __call__(self, name: str, value: Any) -> float:
        number = arguments.real(name, value)
        if number < 0 and not self.may_be_negative:
            raise InputError(f"{name} = {value!r} must not be negative.")
        for words, bound, holds in (
            ("greater than", self.above, number.__gt__),
            ("less than or equal to", self.at_most, number.__le__),
            ("less than", self.below, number.__lt__),
        ):
            if bound is not None and not holds(bound):
                raise InputError(f"{name} = {value!r} must be {words} {bound}.")
        return number


POSITIVE = Number(above=0)
FRACTION = Number(above=0, at_most=1)


@dataclass(frozen=True, kw_only=True)
class Whole:
    at_most: int = 2**62

    def __call__(self, name: str, value: Any) -> int:
        count = arguments.whole(name, value)
        Number(at_most=self.at_most)(name, value)
        return count


@dataclass(frozen=True, kw_only=True)
class Numbers:
    """A list, for which a single number may stand."""

    may_be_empty: bool = False

    def __call__(self, name: str, value: Any) -> list[float]:
        if not isinstance(value, list):
            return [arguments.real(name, value)]
        if not value and not self.may_be_empty:
            raise InputError(f"{name} = [] must have at least one entry.")
        return [arguments.real(f"{name}[{i}]", entry) for i, entry in enumerate(value)]


@dataclass(frozen=True)
class Limit:
    """The most of something that is taken on. It lies above anything real, to catch slips."""

    most: int
    unit: str = ""

    def require(self, found: float, subject: str, advice: str) -> None:
        if not found <= self.most:
            amount = f"{found:,}" if isinstance(found, int) else f"{found:.3g}"
            amount = f"{amount} {self.unit}".rstrip()
            raise InputError(f"{subject} {amount}, above the limit of {self.most:,}. {advice}")


class Choice:
    def __init__(self, *words: str) -> None:
        self.words = words

    def __call__(self, name: str, value: Any) -> str:
        if isinstance(value, str) and value in self.words:
            return value
        guess = closest(str(value), self.words, 0.5)
        advice = f" Did you mean {guess!r}?" if guess else ""
        listed = ", ".join(map(repr, self.words))
        raise InputError(f"{name} = {value!r} must be one of {listed}.{advice}")


@dataclass(frozen=True)
class Instance:
    kind: type
    example: str = ""

    def __call__(self, name: str, value: Any) -> Any:
        if self.example and not isinstance(value, self.kind):
            raise InputError(f"{name} = {value!r} must be like {self.example}.")
        arguments.instance(name, value, self.kind)
        return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} = {value!r} must be true or false.")
    return value


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} = {value!r} must be text in quotes.")
    return value


def closest(word: str, choices: Iterable[str], likeness: float) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = get_close_matches(word.lower(), by_lower_case, 1, likeness)
    return by_lower_case[matches[0]] if matches else None
