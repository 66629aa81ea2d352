"""Which header stands for which column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gpusewer.errors import InputError, did_you_mean, note, some_of
from gpusewer.io.columns import Column, compact


@dataclass(frozen=True)
class Matcher:
    source: str
    headers: Sequence[str]
    words: Sequence[str]  # the spelling of each header
    quiet: bool  # about those that are left out

    def places(self, schema: Sequence[Column], ignored_headers: Sequence[str]) -> dict[str, int]:
        ignored = {compact(header) for header in ignored_headers}
        free = {at: word for at, word in enumerate(self.words) if compact(self.headers[at]) not in ignored}
        places: dict[str, int] = {}
        for column in sorted(schema, key=lambda column: not column.is_named):
            if (place := self._place_of(column, free)) is not None:
                places[column.key] = place
                del free[place]
        unused = [self.headers[at] for at in free if self.headers[at]]
        for column in schema:
            if column.key not in places:
                self._check_absent(column, unused)
        known = [column.header for column in schema if column.key not in places and "_invert" not in column.key]
        for header in () if self.quiet else unused:
            note(f'{self.source}: the column "{header}" was left out.{did_you_mean(header, known)}')
        return places

    def _place_of(self, column: Column, free: dict[int, str]) -> int | None:
        if column.named_place in free:
            return column.named_place
        ranked = sorted((column.spellings[word][0], at) for at, word in free.items() if word in column.spellings)
        if not ranked:
            return None
        best = ranked[0][0]
        same = [at for rank, at in ranked if rank == best or (best >= 0 and max(rank, 1) == max(best, 1))]
        if len(same) > 1 and not (self.quiet and best == 0 < ranked[1][0]):
            headers = some_of(self.headers[at] for at in same)
            cure = f"name one with --column {column.key}=HEADER, or as in F:F" if column.is_foreign else "keep one"
            raise InputError(f"{self.source}: the columns {headers} say the same thing; {cure}")
        return ranked[0][1]

    def _check_absent(self, column: Column, unused: list[str]) -> None:
        for header in unused if column.units else ():
            name = re.split(r"[(\[]|_(?=[^_]*$)", header)[0]
            in_brackets = header[len(name) :][:1] in ("(", "[")
            if (compact(name) == compact(column.key) and (in_brackets or not column.is_foreign)) or (
                in_brackets and compact(name) in column.spellings
            ):
                cure = f' Or give --column "{column.key}_UNIT={header}", or "ignore={header}".' * column.is_foreign
                raise InputError(
                    f'{self.source}: the unit of "{header}" is not known. Known: {", ".join(column.units)}.{cure}'
                )
        if column.required:
            cure = f". Name it with --column {column.key}=HEADER" * column.is_foreign
            raise InputError(
                f'{self.source}: there is no "{column.header}" column among: {some_of(self.headers, 20)}{cure}'
            )
