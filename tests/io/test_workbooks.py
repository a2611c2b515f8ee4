"""Workbooks, written by openpyxl, read as their CSV would."""

import datetime
import io
import zipfile

import pytest
from numpy.testing import assert_array_equal

import gpuarray as ga

openpyxl = pytest.importorskip("openpyxl")

LAYOUT = [["Name", "X (mm)", "Y (mm)"], ['A "1",\nleft', 1250, -500.0], ["B", "2000", 125]]
METRES = [[1.25, -0.5, 0], [2, 0.125, 0]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def edited(data, old, new):
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as source,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as copy,
    ):
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return buffer.getvalue()


@pytest.fixture
def metres(file):
    def read(data, **options):
        path = file(data, "book.xlsx")
        return ga.io.read_geometry(path, frequency_hz=1, wave_speed_m_s=1, **options).positions

    return read


def test_a_table_anywhere_on_the_one_sheet_that_has_it(metres):
    moved = [["Survey"], [], *([None] * 30 + row for row in LAYOUT)]
    assert_array_equal(metres(workbook(notes=[["Read me"]], layout=moved)), METRES)


def test_several_tables_need_sheet(metres):
    data = workbook(old=[["x", "y"], [1, 2]], new=LAYOUT)
    with pytest.raises(ValueError, match="'old', 'new'; pick one with sheet="):
        metres(data)
    with pytest.raises(ValueError, match="not among its sheets"):
        metres(data, sheet="newer")
    assert_array_equal(metres(data, sheet="new"), METRES)


def test_weights(file):
    data = workbook(w=[["Amplitude (dB)", "Phase (°)"], [0, 90], [20, 180]])
    assert_array_equal(ga.io.read_weights(file(data, "book.xlsx")), [1j, -10])


def test_a_formula_gives_its_saved_value(metres):
    data = edited(workbook(s=[["x", "y"], [1, 77]]), b"<v>77</v>", b"<f>A2*3</f><v>3</v>")
    assert_array_equal(metres(data), [[1, 3, 0]])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=1+1", "no saved value"),
        (datetime.date(2024, 5, 1), "a date"),
        (True, "TRUE"),
        ("#N/A", "#N/A"),
        (None, "empty"),
    ],
)
def test_a_cell_that_is_no_number_is_refused(metres, value, message):
    with pytest.raises(ValueError, match=f"line 3: .*{message}"):
        metres(workbook(s=[["x", "y"], [1, 2], [value, 4]]))


def test_a_unit_in_the_cells_format_is_used(metres):
    book = openpyxl.Workbook()
    book.active.append(["x", "y"])
    book.active.append([15, 2])
    book.active["A2"].number_format = '0.0 "mm"'
    book.active["B2"].number_format = r"0\ \c\m"
    book.save(buffer := io.BytesIO())
    assert_array_equal(metres(buffer.getvalue()), [[0.015, 0.02, 0]])


@pytest.mark.parametrize(
    ("shown", "x"), [('0.0,"km"', 1500), ('#,##0 "mm"', 1.5), ('0.0\\"', 38.1), ("0.0,", 1500)]
)
def test_a_format_gives_the_length_that_it_shows(metres, shown, x):
    book = openpyxl.Workbook()
    for row in (["x", "y", "sector"], [1500, 0, 120], [0, 0, 240]):
        book.active.append(row)
    book.active["A2"].number_format = shown
    book.active["C2"].number_format = book.active["C3"].number_format = '0"°"'
    book.save(buffer := io.BytesIO())
    assert metres(buffer.getvalue(), where={"sector": 120}).tolist() == [[pytest.approx(x), 0, 0]]


def test_a_unit_in_the_sheets_name_is_asked_about(metres):
    with pytest.raises(ValueError, match="'mm' may be the unit"):
        metres(workbook(layout_mm=[["x", "y"], [15, 2]]))


def test_entities_are_not_expanded(metres):
    data = edited(workbook(s=LAYOUT), b"<worksheet", b'<!DOCTYPE w [<!ENTITY e "1">]><worksheet')
    with pytest.raises(ValueError, match="never expanded"):
        metres(data)


def test_the_limit_is_on_the_unpacked_size(metres):
    data = edited(workbook(s=LAYOUT), b"<sheetData>", b"<sheetData>" + b" " * 200_000)
    assert len(data) < 100_000
    with pytest.raises(ValueError, match="unpacks to"):
        metres(data, max_bytes=100_000)
    with pytest.raises(ValueError, match="unpacks to"):
        metres(edited(workbook(s=LAYOUT), b'r="C3"', b'r="XFD3"'), max_bytes=100_000)


def test_a_damaged_workbook_is_refused(metres):
    with pytest.raises(ValueError, match="cut short"):
        metres(workbook(s=LAYOUT)[:-100])
