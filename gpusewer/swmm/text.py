"""An input file as lines and tokens, read as the engine reads it, and edited without touching any other byte."""

from __future__ import annotations

import codecs
import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from gpusewer.errors import InputError
from gpusewer.io.text import decode, detect_encoding

# The engine knows a section by the start of its name, in any case.
_SECTIONS = (
    *("OPTION", "FILE", "REPORT", "EVENT", "TAG", "MAP", "COORDINATE", "VERTICES"),
    *("JUNC", "OUTFALL", "STORAGE", "DIVIDER"),
    *("CONDUIT", "PUMP", "ORIFICE", "WEIR", "OUTLET", "XSECT", "LOSS", "INLET_USAGE", "CONTROL", "CURVE"),
    *("DWF", "INFLOW", "RDII", "PATTERN", "TIMESERIES"),
    *("SUBCATCHMENT", "RAINGAGE", "TEMPERATURE", "LID_USAGE", "GROUNDWATER"),
)
_TOKEN = re.compile(r'"[^"]*"?|[^ \t\r\n\x1a]+')
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")


def key_of(name: str) -> str:
    """The engine matches only ASCII letters in any case."""
    return name.upper() if name.isascii() else "".join(c.upper() if c.isascii() else c for c in name)


@dataclass(frozen=True)
class Row:
    source: str
    line: int  # from 0
    tokens: list[str]

    @property
    def key(self) -> str:
        """Names match in any case."""
        return self.word(0)

    def word(self, place: int) -> str:
        return key_of(self.tokens[place]) if place < len(self.tokens) else ""

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.source}, line {self.line + 1}: {cause}")

    def number(self, place: int, what: str, default: float | None = None) -> float:
        if place >= len(self.tokens):
            return self.fail(f"{self.tokens[0]} has no {what}") if default is None else default
        try:
            if math.isfinite(value := float(self.tokens[place])):
                return value
        except ValueError:
            pass
        self.fail(f'the {what} of {self.tokens[0]} is "{self.tokens[place][:40]}", which is not a number')


class InputFile:
    def __init__(self, data: bytes, source: str, encoding: str | None = None) -> None:
        self.source, found = source, detect_encoding(data, encoding) or "cp1252"
        if found.startswith(("utf-16", "utf-32")):  # which the engine cannot read
            data, found = decode(data, source).encode(), "utf-8"
        try:
            self.encoding = codecs.lookup(found.removesuffix("-sig")).name
        except LookupError:
            raise InputError(f'{source}: "{found}" is not a known encoding') from None
        self.lines = _LINE.findall(data.removeprefix(codecs.BOM_UTF8).decode(self.encoding, "surrogateescape"))
        self.newline = "\r\n" if self.lines and self.lines[0].endswith("\r\n") else "\n"
        self.sections: defaultdict[str, list[Row]] = defaultdict(list)
        self._last_line: dict[str, int] = {}
        self._added: defaultdict[int, list[str]] = defaultdict(list)
        section = ""
        for number, line in enumerate(self.lines):
            tokens = [token.strip('"') for token in _TOKEN.findall(line.partition(";")[0])]
            if tokens and tokens[0].startswith("["):
                section = section_of(tokens[0][1:])
            elif tokens and section:
                self.sections[section].append(Row(source, number, tokens))
            if tokens:
                self._last_line[section] = number

    def option(self, name: str, default: str) -> str:
        return next((row.word(1) for row in reversed(self.sections["OPTION"]) if row.key == name), default)

    def change(self, row: Row, place: int, text: str) -> None:
        """Replaces one token. Missing tokens before it become 0."""
        line = self.lines[row.line]
        found = list(_TOKEN.finditer(line.partition(";")[0]))
        start, end = found[place].span() if place < len(found) else (found[-1].end(),) * 2
        filler = " 0" * (place - len(found)) + " " if place >= len(found) else ""
        self.lines[row.line] = line[:start] + filler + text + line[end:]

    def change_number(self, row: Row, place: int, text: str) -> None:
        """Leaves a token that already has this value as it is spelt."""
        with contextlib.suppress(ValueError):
            if float(row.word(place)) == float(text):
                return
        self.change(row, place, text)

    def add(self, section: str, header: str, line: str) -> None:
        """Adds a line at the end of a section, which is made if the file has none."""
        if section not in self._last_line:
            self._last_line[section] = len(self.lines) + len(self._last_line)
            self._added[self._last_line[section]] += ["", f"[{header}]"]
        self._added[self._last_line[section]].append(line)

    def drop(self, *rows: Row) -> None:
        for row in rows:
            self.lines[row.line] = self.newline

    def comment_out(self, row: Row) -> None:
        self.lines[row.line] = f";{self.lines[row.line]}"

    def set_option(self, name: str, value: str) -> None:
        given = [row for row in self.sections["OPTION"] if row.key == name]
        if given:
            self.change(given[-1], 1, value)
        else:
            # In a section of its own at the end, so that the engine's messages keep their line numbers.
            self.add("LATE OPTION", "OPTIONS", f"{name} {value}")

    def reread(self) -> InputFile:
        """A copy whose rows show the edits so far."""
        return InputFile(self.to_bytes(), self.source, self.encoding)

    def files(self) -> Iterator[tuple[Row, int]]:
        """Each token that names a file which the engine reads."""
        for section, marker in (("RAINGAGE", 4), ("TIMESERIES", 1), ("TEMPERATURE", 0)):
            yield from (
                (row, marker + 1)
                for row in self.sections[section]
                if row.word(marker) == "FILE" and row.word(marker + 1)
            )
        yield from ((row, 2) for row in self.sections["FILE"] if row.key == "USE" and row.word(2))

    def to_bytes(self) -> bytes:
        parts = list(self.lines)
        for after in sorted(self._added):
            place = min(after, len(parts) - 1)
            parts[place] += ("" if parts[place].endswith(("\r", "\n")) else self.newline) + "".join(
                line + self.newline for line in self._added[after]
            )
        return "".join(parts).encode(self.encoding, "surrogateescape")


def section_of(header: str) -> str:
    """The key in `sections` for a header without its brackets; empty for one that is not read."""
    return next((name for name in _SECTIONS if header.upper().startswith(name)), "")


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name or "\t" in name else name
