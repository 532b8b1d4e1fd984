"""YAML text as plain lists, mappings and text that remember their lines.

No scalar is given a type here, so `no`, `007` and `1e-5` reach their reader as they were typed.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import yaml

from fdi_ros.errors import InputError

MAX_CHARACTERS = 5_000_000
MAX_DEPTH = 20
MAX_VALUES = 500_000
"""Counted with every alias expanded."""

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PLAIN = str.maketrans(
    dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\x1a", "")
    | {"\u2212": "-", "\u2018": "'", "\u2019": "'", "\u201c": '"', "\u201d": '"'}
)
"""What word processors and web pages put in place of plain characters."""


class Table(dict[str, Any]):
    """A mapping, with the line of each key."""

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}


class Series(list[Any]):
    """A list, with the line of each item."""

    def __init__(self) -> None:
        self.lines: list[int] = []


def parse_document(text: str, file: str) -> Any:
    """The one document in `text`. Tabs may indent, as long as their width does not change the meaning."""
    text = re.sub(r"\r\n?", "\n", text).translate(_PLAIN)
    text = re.sub(r"^```\w*[ \t]*$", "", text, flags=re.MULTILINE)
    tab = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if not tab:
        return _parse(text.replace("\t", " "), file)
    readings, failures = [], []
    for width in (2, 4, 8):
        try:
            readings.append(_parse(text.expandtabs(width), file))
        except InputError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    if any(reading != readings[0] for reading in readings):
        line = text.count("\n", 0, tab.start()) + 1
        raise InputError(
            f"{file}, line {line}: tabs and spaces both indent this file, and its meaning depends on the width of a "
            "tab. Indent with spaces."
        )
    return readings[0]


def _parse(text: str, file: str) -> Any:
    try:
        return _Builder(yaml.parse(text, _PARSER), file).document()
    except yaml.MarkedYAMLError as error:
        mark, opened = error.problem_mark, error.context_mark
        place = f"{file}, line {mark.line + 1}" if mark else file
        since = f" ({error.context} from line {opened.line + 1})" if opened else ""
        raise InputError(
            f"{place}: this is not valid YAML: {error.problem}{since}. Check the indentation, the brackets, and that "
            "a space follows each colon."
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{file}: this holds control characters, so it is no YAML scenario.") from None


class _Builder:
    """Builds the tree from the parser's events, so that it can stop as soon as a limit is passed."""

    def __init__(self, events: Iterator[yaml.Event], file: str) -> None:
        self._events, self._file = events, file
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 0)) is not None:
                if found is not None:
                    raise self._error(event, "a second document starts here. Keep one scenario in a file.")
                found = value
        return found

    def _error(self, event: yaml.Event, text: str) -> InputError:
        return InputError(f"{self._file}, line {_line(event)}: {text}")

    def _value(self, event: Any, depth: int) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no finished anchor &{event.anchor} before it.")
            value, size = self._anchors[str(event.anchor)]
            self._count(event, size)
            return value
        self._count(event, 1)
        if depth > MAX_DEPTH:
            raise self._error(event, f"this is nested more than {MAX_DEPTH} deep, the limit. No setting needs that.")
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|seq|map)", event.tag):
            raise self._error(event, f"the tag {event.tag} is not supported. Write plain numbers, names and lists.")
        if isinstance(event, yaml.ScalarEvent):
            # A section may be left empty. A setting that is has probably lost its value, so its reader must see that.
            absent = not event.style and (event.value in ("~", "null") or (not event.value and depth < 2))
            value = None if absent else event.value.strip()
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._series(depth + 1)
        else:
            value = self._table(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _count(self, event: yaml.Event, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise self._error(
                event,
                f"the file holds more than {MAX_VALUES:,} values, the limit, counting each alias in full. Put large "
                "matrices in .csv or .npy files.",
            )

    def _series(self, depth: int) -> Series:
        series = Series()
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            series.append(self._value(event, depth))
            series.lines.append(_line(event))
        return series

    def _table(self, depth: int) -> Table:
        table, merged = Table(), []
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._value(event, depth)
            if isinstance(event, yaml.ScalarEvent):
                key = event.value.strip()
            if not isinstance(key, str):
                raise self._error(event, "a key must be a name, not a list or a mapping.")
            value = self._value(next(self._events), depth)
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
                if not all(isinstance(other, Table) for other in merged):
                    raise self._error(event, "<< can only merge mappings.")
            elif key in table:
                raise self._error(
                    event, f"duplicate key '{key}': line {table.lines[key]} has it too. Remove or rename one of them."
                )
            else:
                table[key], table.lines[key] = value, _line(event)
        for other in merged:
            for key in [key for key in other if key not in table]:
                table[key], table.lines[key] = other[key], other.lines[key]
        return table


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 0
