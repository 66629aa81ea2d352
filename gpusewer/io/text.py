"""Bytes to text: the one place where input files are opened and decoded."""

from __future__ import annotations

import codecs
from pathlib import Path

from gpusewer.errors import InputError, did_you_mean, note

MAX_FILE_BYTES = 500_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        if not path.exists():
            beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"{path}: there is no such file.{did_you_mean(path.name, beside)}")
        if not path.is_file():
            raise InputError(f"{path}: this is not a file")
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path}: the file has {size / 1e6:,.0f} MB; the limit is {limit / 1e6:,.0f} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None


def detect_encoding(data: bytes, legacy: str | None = None) -> str | None:
    """The encoding that the bytes prove; else `legacy`."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    if head.count(0) > len(head) // 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return legacy
    return "utf-8"


def decode(data: bytes, source: object, legacy: str | None = None) -> str:
    encoding = detect_encoding(data, legacy)
    if encoding is None:
        encoding = "cp1252"
        note(f'{source} is not UTF-8, so it was read as Windows-1252. If names look wrong, give the "encoding".')
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f'{source}: "{encoding}" is not a known encoding; try cp1252, cp1251 or gbk') from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f'{source}, line {line}: the text is not {encoding}. Save it as UTF-8, or give the "encoding".'
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
