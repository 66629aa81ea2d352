"""The errors and the one warning that gpusewer raises on purpose."""

from __future__ import annotations

import difflib
import importlib
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType
from typing import Any

_MOST_FAULTS = 200


class GpusewerError(Exception):
    """Base of every error that gpusewer raises on purpose."""


class InputError(GpusewerError, ValueError):
    """A file or an argument is wrong. The message names the place and the cause."""


class BackendError(GpusewerError, RuntimeError):
    """A back end, or an optional library, cannot run here."""


class OutOfMemoryError(BackendError, MemoryError):
    """The message says what to lower."""


class EngineError(InputError):
    """EPA's engine cannot run a model. The message gives its own reason."""


class NoDesignError(GpusewerError):
    """No valid design exists, or the search found none. The message says which, and what would help."""


class InterruptedSearchError(NoDesignError):
    """Ctrl-C came before the first valid design."""


class InputWarning(UserWarning):
    """Something was assumed or left out while reading."""


class Remark(str):
    """A sentence about some places, which the page of `init` marks."""

    nodes: tuple[str, ...]
    links: tuple[str, ...]
    shapes: tuple[Any, ...]  # points and lines that are no part of the problem, each as rows of x and y in m

    def __new__(
        cls, text: str, nodes: Iterable[str] = (), links: Iterable[str] = (), shapes: Iterable[Any] = ()
    ) -> Remark:
        remark = super().__new__(cls, text)
        remark.nodes, remark.links, remark.shapes = tuple(nodes), tuple(links), tuple(shapes)
        return remark


def refuse_all(faults: Sequence[str], advice: str = "") -> None:
    """Raises one error that lists them, if there are any."""
    lines = [*faults[:_MOST_FAULTS], *[f"and {len(faults) - _MOST_FAULTS:,} more"] * (len(faults) > _MOST_FAULTS)]
    if lines:
        raise InputError("\n".join(lines + [advice] * bool(advice)))


@contextmanager
def advice_on_memory(advice: str) -> Iterator[None]:
    """The innermost advice stands."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        wanted = re.search(r"allocate ([\d.]+) (\w+)", str(error))
        amount = f" for another {wanted[1].rstrip('.')} {wanted[2]}" if wanted else ""
        raise OutOfMemoryError(f"There is not enough memory{amount}. {advice}") from None
    except RuntimeError as error:
        if "can't start new thread" not in str(error):  # Python has no class for it
            raise
        raise OutOfMemoryError("There is not enough memory for another thread. Lower threads.") from None


def note(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a leading space; empty when none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word[:100].casefold(), by_folded, n=1)
    return f' Did you mean "{by_folded[nearest[0]]}"?' if nearest else ""


def choose(kind: str, word: str, known: Iterable[str]) -> str:
    names = list(known)
    if word not in names:
        raise InputError(f'There is no {kind} "{word}". Choose from: {", ".join(names)}.{did_you_mean(word, names)}')
    return word


def some_of(names: Iterable[object], most: int = 8) -> str:
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def require_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BackendError(
            f'This needs the "{extra}" extra ({error}). In the gpusewer folder, run: pip install ".[{extra}]"'
        ) from error
