"""The time of each export beside that of `optimize`, and of refusing a table that is too long: python -m bench.files"""

import subprocess
import tempfile
import time
from pathlib import Path

import gpusewer
from bench.commands import GPUSEWER
from gpusewer.io.grids import MAX_ROWS

PIPES = 10_000
REPEATS = 3


def seconds(status: int, *arguments: object) -> float:
    """The least of a few whole commands."""
    found = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        done = subprocess.run([*GPUSEWER, *map(str, arguments)], capture_output=True, check=False)
        found.append(time.perf_counter() - start)
        assert done.returncode == status, done.stderr
    return min(found)


def main(scratch: Path) -> None:
    gpusewer.optimize(gpusewer.generate_city(PIPES)).save(scratch / "city")
    optimizing = seconds(0, "optimize", scratch / "city", "--out", scratch / "result")
    print(f"optimize, {PIPES:,} pipes: {optimizing:.2f} s")
    for suffix in ("dxf", "xml", "gpkg", "geojson", "xlsx", "inp"):
        exporting = seconds(0, "export", scratch / "result", "--to", scratch / f"a.{suffix}")
        print(f"export to .{suffix}: {exporting / optimizing:.2f} times as long")
    rows = "".join(f"P{n},N{n},N{n + 1},50,{n % 7},12.5,12.4\n" for n in range(MAX_ROWS + 1))
    (scratch / "long.csv").write_text("pipe,from,to,length_m,inflow_lps,ground_up_m,ground_down_m\n" + rows)
    print(f"refusing {MAX_ROWS + 1:,} rows: {seconds(2, 'init', scratch / 'long.csv', '--out', scratch / 'p'):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
