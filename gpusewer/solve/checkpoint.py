"""Checkpoints: a NumPy archive of plain arrays, with a JSON header. Nothing in one is ever unpickled."""

from __future__ import annotations

import hashlib
import json
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from gpusewer.errors import InputError
from gpusewer.io.atomic import whole_file
from gpusewer.io.problem_file import problem_document
from gpusewer.model.network import FIXED_LAYOUT_COLUMNS
from gpusewer.model.problem import Problem
from gpusewer.solve.settings import Settings
from gpusewer.solve.strand import Strand
from gpusewer.upgrade.either_kind import is_upgrade

FORMAT = 2  # a run that began in format 1 keeps the search that it had then
_ARRAYS = ("state", "migrant")
# Named one by one, so that a column added later cannot change the digest of an old problem.
_NODE_COLUMNS = ("loads", "ground", "outfall", "min_invert", "max_invert", "no_pump", "outfall_level", "outfall_cost")
_LINK_COLUMNS = (
    "loads",
    "start",
    "end",
    "length",
    "cut",
    "design_flow",
    "one_way",
    "lock_diameter",
    "lock_invert_up",
    "lock_invert_down",
)
_LINK_COLUMNS_OF_FORMAT_2 = ("rising_main", "optional", "waived_max_cover", "waived_max_slope", "waived_max_head")


@dataclass
class Progress:
    """Where all runs stand. `migrants` wait for the strands that have not begun this round."""

    settings: Settings
    strands: list[Strand]
    round: int = 1
    migrants: list[np.ndarray | None] | None = None


def digest(problem: Problem) -> str:
    if is_upgrade(problem):
        from gpusewer.upgrade import problem_file

        return problem_file.digest(problem)  # type: ignore[arg-type]
    keys = problem_document(problem)
    found = hashlib.sha256(
        json.dumps([problem.layout, keys["flow"], keys["rules"], keys["cost"]], sort_keys=True).encode()
    )
    tables: list[tuple[object, tuple[str, ...]]] = [(problem.nodes, _NODE_COLUMNS), (problem.links, _LINK_COLUMNS)]
    if problem.format > 1:
        tables += [(problem.links, _LINK_COLUMNS_OF_FORMAT_2), (problem.profiles, ("link", "chainage", "ground"))]
    given = tuple(column for column in FIXED_LAYOUT_COLUMNS if not np.isnan(getattr(problem.links, column)).all())
    found.update(" ".join(given).encode())
    for table, columns in [*tables, (problem.links, given)]:
        for column in columns:
            found.update(np.nan_to_num(getattr(table, column).astype("<f8"), nan=-1e300).tobytes())
    return found.hexdigest()


def write_checkpoint(path: Path, problem: Problem, progress: Progress) -> None:
    plain = [field.name for field in fields(Strand) if field.name not in _ARRAYS]
    header = {
        "format": FORMAT,
        "problem": digest(problem),
        "settings": progress.settings.model_dump(),
        "round": progress.round,
        "strands": [{name: getattr(strand, name) for name in plain} for strand in progress.strands],
    }
    arrays = {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}
    for place, strand in enumerate(progress.strands):
        arrays |= {f"{place}/state/{name}": array for name, array in strand.state.items()}
        loose = {"migrant": strand.migrant, "waiting": progress.migrants[place] if progress.migrants else None}
        arrays |= {f"{place}/{name}": array for name, array in loose.items() if array is not None}
    with whole_file(path) as spare, spare.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_checkpoint(path: Path, problem: Problem) -> Progress:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"{path}: the checkpoint has format {header['format']}, but this gpusewer reads formats 1 to {FORMAT}"
            )
        if header["problem"] != digest(problem):
            raise InputError(f"{path}: the checkpoint is of another problem, or the problem has changed since")
        strands = []
        for place, plain in enumerate(header["strands"]):
            prefix = f"{place}/state/"
            state = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
            plain |= {
                "best": tuple(plain["best"]),
                "backends": tuple(plain["backends"]),
                "history": tuple(map(tuple, plain["history"])),
            }
            strands.append(Strand(**plain, state=state, migrant=arrays.get(f"{place}/migrant")))
        waiting = [arrays.get(f"{place}/waiting") for place in range(len(strands))]
        return Progress(
            Settings(**{"format": header["format"]} | header["settings"]), strands, header["round"], waiting
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read the checkpoint: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: this is not a whole gpusewer checkpoint ({error})") from None
