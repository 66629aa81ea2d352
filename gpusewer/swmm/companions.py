"""The rain and series files that a model reads, which must travel with it."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path, PurePosixPath

from gpusewer.errors import InputError, note
from gpusewer.io.atomic import whole_file
from gpusewer.io.text import MAX_FILE_BYTES, read_bytes
from gpusewer.swmm.text import InputFile


def _inside(name: str) -> bool:
    path = PurePosixPath(name)
    return not path.is_absolute() and ".." not in path.parts and ":" not in name and "\\" not in name


def _named(file: InputFile) -> list[str]:
    return sorted({row.tokens[place].replace("\\", "/") for row, place in file.files()})


def pack_companions(file: InputFile, folder: Path) -> tuple[bytes | None, list[str]]:
    """An archive of those within the model's folder, and the names of the others."""
    names = _named(file)
    near = [name for name in names if _inside(name) and (folder / name).is_file()]
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for name in near:
            packed.writestr(zipfile.ZipInfo(name), read_bytes(folder / name), zipfile.ZIP_DEFLATED)
    return archive.getvalue() if near else None, [name for name in names if name not in near]


def unpack_companions(archive: bytes, file: InputFile, folder: Path) -> None:
    """Only files that the model names, and never over one that is there."""
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as packed:
            for entry in packed.infolist():
                if entry.filename in _named(file) and _inside(entry.filename) and entry.file_size <= MAX_FILE_BYTES:
                    target, data = folder / entry.filename, packed.read(entry)
                    if not target.exists():
                        with whole_file(target) as spare:
                            spare.write_bytes(data)
                    elif read_bytes(target) != data:
                        note(f"{target} differs from the file that the model came with, and was left as it is.")
    except zipfile.BadZipFile as error:
        raise InputError(f"the archive of the model's files is damaged: {error}") from None
