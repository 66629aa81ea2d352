"""Files and folders that appear whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from gpusewer.errors import InputError


def _spare_name(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(4)}-{path.name}")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror or error}") from None


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yields a spare path with the same suffix, which replaces `path` if the block ends well."""
    with _writing(path):
        spare = _spare_name(path)
        try:
            yield spare
            with spare.open("rb+") as file:
                os.fsync(file.fileno())
            spare.replace(path)
        finally:
            spare.unlink(missing_ok=True)


def require_writable(folder: Path) -> None:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{folder}: cannot write there, since {existing} is a file")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{folder}: cannot write there: permission denied")


def require_replaceable(folder: Path) -> None:
    require_writable(folder)
    if folder.resolve() in (Path.cwd(), *Path.cwd().parents):
        raise InputError(f"{folder}: this folder is in use as the working directory; name a new folder inside it")


def require_empty(folder: Path) -> None:
    require_replaceable(folder)
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty, and nothing in it will be replaced; name a new folder")


@contextmanager
def whole_folder(folder: Path) -> Iterator[Path]:
    """Yields an empty folder, which takes the place of `folder` if the block ends well."""
    require_replaceable(folder := folder.resolve())
    with _writing(folder):
        new, old = _spare_name(folder), _spare_name(folder)
        new.mkdir()
        try:
            yield new
            if folder.exists():
                folder.rename(old)
            new.rename(folder)
        finally:
            if old.exists() and not folder.exists():
                old.rename(folder)
            for spare in (new, old):
                shutil.rmtree(spare, ignore_errors=True)


def keep_others(folder: Path, new: Path, ours: Collection[str]) -> None:
    """Copies what `folder` holds into the one that will take its place, but for our own files."""
    if folder.is_dir():
        shutil.copytree(
            folder, new, dirs_exist_ok=True, symlinks=True, ignore=lambda at, _: ours if Path(at) == folder else ()
        )
