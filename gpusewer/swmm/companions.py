"""The rain, series and hot-start files that a model reads, which must travel with it."""

from __future__ import annotations

import hashlib
import io
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath

from gpusewer.errors import InputError, note
from gpusewer.io.atomic import whole_file
from gpusewer.io.text import MAX_FILE_BYTES, read_bytes
from gpusewer.swmm.text import InputFile


def _is_absolute(name: str) -> bool:
    return bool(PureWindowsPath(name).anchor)


def _is_inside(name: str) -> bool:
    return not _is_absolute(name) and ".." not in PurePosixPath(name).parts and ":" not in name


def _named(file: InputFile) -> list[str]:
    return sorted({row.tokens[place].replace("\\", "/") for row, place in file.files()})


def name_beside(name: str, mark: bytes) -> str:
    """A plain name in the model's own folder, which differs with `mark`."""
    path = PurePosixPath(name.replace("\\", "/"))
    return re.sub(r"[^\w.-]", "_", f"{path.stem}-{hashlib.sha256(mark).hexdigest()[:8]}{path.suffix}", flags=re.ASCII)


def _packed_name(name: str) -> str:
    return name if _is_inside(name) else name_beside(name, name.encode(errors="replace"))


@dataclass(frozen=True)
class Bundle:
    """A model with the files that it names by a relative path. One with an absolute path is read where it lies."""

    file: InputFile
    companions: dict[str, bytes] = field(default_factory=dict)  # by their path from the model's folder

    @classmethod
    def gathered(cls, file: InputFile, folder: Path) -> Bundle:
        found = [name for name in _named(file) if not _is_absolute(name) and (folder / name).is_file()]
        return cls(file, {_packed_name(name): read_bytes(folder / name) for name in found})

    @classmethod
    def attached(cls, attachments: dict[str, bytes], source: str = "the source model") -> Bundle:
        """Only files that the model names are taken from the archive."""
        file = InputFile(attachments["swmm"], source)
        if "swmm_files" not in attachments:
            return cls(file)
        wanted = set(map(_packed_name, _named(file)))
        try:
            with zipfile.ZipFile(io.BytesIO(attachments["swmm_files"])) as packed:
                entries = [each for each in packed.infolist() if each.file_size <= MAX_FILE_BYTES]
                return cls(file, {each.filename: packed.read(each) for each in entries if each.filename in wanted})
        except zipfile.BadZipFile as error:
            raise InputError(f"the archive of the model's files is damaged: {error}") from None

    def archive(self) -> bytes:
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w") as packed:
            for name, data in self.companions.items():
                packed.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
        return archive.getvalue()

    def content(self, name: str) -> bytes | None:
        """Of a file as the model names it; None if it is missing."""
        name = name.replace("\\", "/")
        if _is_absolute(name):
            return read_bytes(Path(name)) if Path(name).is_absolute() and Path(name).is_file() else None
        return self.companions.get(_packed_name(name))

    @property
    def left_behind(self) -> list[str]:
        return [name for name in _named(self.file) if _packed_name(name) not in self.companions]

    def write(self, path: Path) -> None:
        """A file from above the model's folder goes beside it. No file that is there is replaced."""
        file = self.file.reread()
        for row, place in file.files():
            name = row.tokens[place].replace("\\", "/")
            packed = _packed_name(name)
            if packed not in self.companions:
                continue
            if packed != name:
                file.change(row, place, f'"{packed}"')
            target = path.parent / packed
            if not target.exists():
                with whole_file(target) as spare:
                    spare.write_bytes(self.companions[packed])
            elif read_bytes(target) != self.companions[packed]:
                note(f"{target} differs from the file that the model came with, and was left as it is.")
        path.write_bytes(file.to_bytes())
