"""How an option is declared: once, as a field of a dataclass. Its flag, keyword and config key follow."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

from ted_stream.errors import unknown_name

COMMON = "Common options"
Given = dict[str, Any]  # options by name, with only those that were given


@dataclass(frozen=True)
class Option:
    """`kind` is the type that the command line and the config file take; None if only Python has the option."""

    kind: Any
    placeholder: str | None
    help: str
    default: Any = None
    flag: str | None = None  # its spellings, apart by spaces, if not the name with dashes
    section: str | None = None  # of --help
    name: str = ""

    @property
    def flags(self) -> list[str]:
        return (self.flag or "--" + self.name.replace("_", "-")).split()

    @property
    def keys(self) -> list[str]:
        """The spellings in a config file."""
        return [flag.partition("/")[0].removeprefix("--") for flag in self.flags]


def option(
    kind: Any,
    placeholder: str | None,
    help: str,
    *,
    default: Any = None,
    flag: str | None = None,
    section: str | None = None,
) -> Any:
    """A field of an `OptionGroup`."""
    return field(
        default=default, metadata={"option": Option(kind, placeholder, help, default, flag, section)}
    )


@dataclass(frozen=True, kw_only=True)
class OptionGroup:
    """The options of one part of the package, declared beside the code that uses them."""

    SECTION: ClassVar[str] = COMMON

    @classmethod
    def declared(cls, *only: str) -> list[Option]:
        found = {each.name: each.metadata["option"] for each in fields(cls)}
        return [
            replace(found[name], name=name, section=found[name].section or cls.SECTION)
            for name in only or found
        ]

    @classmethod
    def pick(cls, given: Mapping[str, Any]) -> Given:
        """This group's options among those given."""
        return {each.name: given[each.name] for each in fields(cls) if each.name in given}

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        return cls(**cls.pick(given))


def by_keyword(options: Iterable[Option], keywords: Mapping[str, Any]) -> Given:
    """A function's keywords under their options' names. Every spelling of a flag is a keyword too."""
    names = {key.replace("-", "_"): each.name for each in options for key in (each.name, *each.keys)}
    for keyword in keywords:
        if keyword not in names:
            raise unknown_name("option", keyword, names)
    return {names[keyword]: value for keyword, value in keywords.items()}
