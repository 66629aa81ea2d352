import csv
import io

import openpyxl
import pytest

import gpusewer


def as_workbook(text, path):
    """Numbers become numbers, as when a spreadsheet opens the file."""
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(text)):
        book.active.append(
            [float(cell) if cell.lstrip("-").replace(".", "", 1).isdigit() else cell or None for cell in row]
        )
    book.save(path)


@pytest.fixture
def run_init(tmp_path, cli):
    """Runs init into a new folder each time, and gives the problem with the rest."""
    count = iter(range(1000))

    def run(*arguments):
        folder = tmp_path / f"problem{next(count)}"
        done = cli("init", *arguments, "--out", folder)
        done.folder, done.problem = folder, None if done.status else gpusewer.load(folder)
        done.assumed, _, done.left_out = done.out.partition("Assumed:")[2].partition("Left out:")
        assert done.status in (0, 2), done.err
        assert folder.exists() == (done.status == 0)
        return done

    return run


@pytest.fixture(params=["csv", "xlsx"])
def sheets(request, tmp_path, run_init):
    """Runs init on tables that are given as CSV text, in both forms."""
    count = iter(range(1000))

    def run(*texts, flags=()):
        (folder := tmp_path / f"sheets{next(count)}").mkdir()
        for number, text in enumerate(texts):
            if request.param == "csv":
                (folder / f"table{number}.csv").write_text(text, encoding="utf-8")
            else:
                as_workbook(text, folder / f"table{number}.xlsx")
        return run_init(folder, *flags)

    return run
