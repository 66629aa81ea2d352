import io
import warnings
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusewer import InputError
from gpusewer.io import grids, table, text
from gpusewer.io.columns import NODES
from gpusewer.io.network_tables import read_nodes

NAMES = ("007", "7", "1E5", "NA", "Bæk")
CLEAN = "node,ground_m,inflow_lps,outfall\n007,1012.5,1.25,\n7,1011,2,\n1E5,1010.25,0.5,\nNA,1009,3,\nBæk,1008,,true\n"
pytestmark = pytest.mark.filterwarnings("ignore::gpusewer.InputWarning")


def read(data, **dialect):
    return read_nodes(table.read_table(data, "nodes.csv", NODES, table.Dialect(**dialect)))


def workbook(rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace("1012.5", '"1,012.50"').encode(),
        ("Manholes of the north district\n\n" + CLEAN.replace("\n7", "\n,,,\n7") + "\n\n").encode(),
        CLEAN.replace("node,ground_m,inflow_lps,outfall", "Manhole ID, GROUND LEVEL [m] ,Inflow (L/s),Outlet").encode(),
        workbook(
            [
                ["Title"],
                [],
                ["Node", "Ground (m)", "Inflow (m³/s)", "Outfall"],
                ["007", 1012.5, 0.00125],
                [7, 1011, 0.002],
                ["1E5", 1010.25, "0.0005"],
                ["NA", 1009, 0.003],
                ["Bæk", 1008, None, True],
            ]
        ),
    ],
    ids=["bom", "windows", "utf16-tabs", "decimal-comma", "thousands", "title", "headers", "xlsx"],
)
def test_tables_as_people_save_them(data):
    nodes = read(data)
    assert nodes.names == NAMES
    assert nodes.ground.tolist() == [1012.5, 1011, 1010.25, 1009, 1008]
    assert nodes.loads[:, 0] == pytest.approx([0.00125, 0.002, 0.0005, 0.003, 0])
    assert nodes.outfall.tolist() == [False] * 4 + [True]


def test_units_in_headers():
    assert read(b"node,Ground (ft),Inflow (cfs)\na,100,1\n").ground[0] == pytest.approx(30.48)
    with pytest.raises(InputError, match="furlong"):
        read(b"node,Ground (furlong)\na,100\n")
    with pytest.raises(InputError, match="names no unit"):
        read(b"node,ground_m,inflow\na,100,1\n")


def test_a_row_of_units():
    for header in (b"ground", b"ground_m"):
        assert read(b"node,%s\n,m\na,100\n" % header).ground[0] == 100
    with pytest.raises(InputError, match="keep one"):
        read(b"node,ground_m\n,ft\na,100\n")


def test_what_is_truly_ambiguous_is_refused_until_the_user_says():
    data = b"node\tground_m\na\t1,012\n"
    with pytest.raises(InputError, match="decimals or thousands"):
        read(data)
    assert [read(data, decimal=mark).ground[0] for mark in ",."] == [1.012, 1012]
    assert read("node,ground_m\nКолодец,5\n".encode("cp1251"), encoding="cp1251").names == ("Колодец",)


@given(
    st.lists(
        st.tuples(
            st.integers(0, 5000),
            st.integers(0, 4),
            st.binary(max_size=3) | st.sampled_from([b'"', b";", b"\n", b",", b"1e999", b"-"]),
        ),
        max_size=4,
    ),
    st.booleans(),
)
def test_damaged_tables_give_nodes_or_our_error(cuts, as_workbook):
    data = workbook([row.split(",") for row in CLEAN.splitlines()]) if as_workbook else CLEAN.encode()
    for place, length, filler in cuts:
        data = data[: place % len(data)] + filler + data[place % len(data) + length :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            assert (abs(read(data).ground) < 1e12).all()
        except InputError as error:
            assert str(error).startswith("nodes.csv")


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 500 MB"):
        text.read_bytes(tmp_path / "big.csv")
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active["XFD1048576"] = "stray"
    book.save(data)
    with pytest.raises(InputError, match="cells"):
        read(data.getvalue())
    monkeypatch.setattr(table, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="the limit is 3"):
        read(CLEAN.encode())
    monkeypatch.setattr(grids, "MAX_UNPACKED_BYTES", 1_000_000)
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2_000_000)
    with pytest.raises(InputError, match="unpacks to"):
        read(data.getvalue())
