"""Layouts, however they are written, give the same positions or a message that says why not."""

import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga

XYZ = np.array([[0.125, 1.5, 0], [-1250.5, 2.25, 0.1], [3, -4.5, -0.2]])
ROWS = "0.125,1.5,0\n-1250.5,2.25,0.1\n3,-4.5,-0.2\n"
NAMED = "A,0.125,1.5,0\nB,-1250.5,2.25,0.1\nC,3,-4.5,-0.2\n"
CLEAN = "name,x,y,z\n" + NAMED
SPACED = ROWS.replace(",", " ")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def metres(path, **options):
    return ga.io.read_geometry(path, frequency_hz=1, wave_speed_m_s=1, **options).positions


def each_row(template, rows=ROWS):
    return "".join(template.format(row, n=n) + "\n" for n, row in enumerate(rows.splitlines()))


SAME = {
    "clean": CLEAN,
    "no header": ROWS,
    "names and no header": NAMED,
    "ids first": each_row("{n},{}"),
    "ids last": each_row("{},{n}"),
    "names last": each_row("{},pad {n}"),
    "ids and names round it": "id,x,y,z,label,rcu\n" + each_row("{n},{},a,{n}"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs for alignment": CLEAN.replace("A,", "A\t\t").replace("B,", "B\t\t").replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "markdown": each_row("| {} |", CLEAN.replace(",", " | ")).replace("\n", "\n|--|---|\n", 1),
    "decimal commas": EUROPEAN,
    "decimal commas and no header": ROWS.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": SPACED.replace(".", ","),
    "quoted decimal commas": each_row('"{}"', EUROPEAN.replace(";", '","')),
    "thousands commas": CLEAN.replace("-1250.5", '"-1,250.5"'),
    "thousands points": EUROPEAN.replace("1250", "1.250"),
    "thousands spaces": EUROPEAN.replace("1250", "1\u202f250"),
    "typographic minus": CLEAN.replace("-", "−"),
    "fortran exponent": CLEAN.replace("0.125", "1.25D-1"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.replace("A,", "Süd,").encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "comments": "# a\n% b\n// c\n" + CLEAN.replace("B,", "#D,9,9,9\nB,"),
    "remarks": each_row("{}  # surveyed twice", SPACED),
    "prose comment": "# x and y are measured from the mast\n" + ROWS,
    "prose as wide as the rows": "# x and y\n" + SPACED,
    "ids in floating point": each_row("{n}.0,{}"),
    "prose title": "Survey of x and y, 2024\n\n" + CLEAN,
    "commented header": "# x y z\n" + ROWS,
    "hash for a title": "#,x,y,z\n" + each_row("{n},{}"),
    "untitled index": ",x,y,z\n" + each_row("{n},{}"),
    "title and metadata": "Station 7,,,\nRows:,3,,\n,,,\n" + CLEAN,
    "title and no header": "Station seven\n\n" + ROWS,
    "count line": "3\n" + SPACED,
    "sep line": "sep=;\n" + EUROPEAN,
    "empty rows": CLEAN.replace("B,", "\n,,,\n  \nB,") + ",,,\n",
    "footer": CLEAN + "\nSurveyed by the north team\n",
    "trailing separator": each_row("{},", CLEAN),
    "remark left out": "x,y,z,note\n" + ROWS.replace(",0\n", ",0,new\n"),
    "quoted line break": CLEAN.replace("B,", '"B,\n1,2,3",'),
    "east north up": "Name,EAST,North,up\n" + NAMED,
    "e n u": "E N U\n" + SPACED,
    "survey": "Easting,Northing,Height\n" + ROWS,
    "prefixes": "ETRS-X,ETRS-Y,ETRS-Z,RCU-X,RCU-Y\n" + each_row("{},1,2"),
    "unknown prefix": "phase_x,phase_y,phase_z\n" + ROWS,
    "glued": "xpos,yPos,POS_Z\n" + ROWS,
    "errors beside": "x,y,z,x_err,y_err,z_err\n" + each_row("{},1,2,3"),
    "reordered": "z,x,y\n0,0.125,1.5\n0.1,-1250.5,2.25\n-0.2,3,-4.5\n",
    "spaced titles": "Source Name   File Name   X   Y   Z\n" + each_row("A[1,{n}] f {}", SPACED),
    "tight titles": "Source Name File Name X Y Z\n" + each_row("A[1,{n}] f {}", SPACED),
    "spaced names": "Name  X  Y  Z\n" + each_row("Pad {n}  {}", ROWS.replace(",", "  ")),
    "casa": "# coordsys=LOC (local tangent plane)\n" + each_row("{} 12. A{n}", SPACED),
}


@pytest.mark.parametrize("case", SAME)
def test_an_ordinary_variant_reads_as_the_clean_file(file, case):
    assert_array_equal(metres(file(SAME[case])), XYZ)


@pytest.mark.parametrize(
    ("head", "scale"),
    [
        ("x [mm],y [mm],z [mm]", 1e-3),
        ("X (cm),Y (cm),Z (cm)", 1e-2),
        ("x_km,y_km,z_km", 1e3),
        ("x/µm,y/µm,z/µm", 1e-6),
        ("x in feet,y in feet,z in feet", 0.3048),
        ("x_in,y_in,z_in", 0.0254),
        ("x,y,z\nmm,mm,mm", 1e-3),
        ("x,y,z\n[m],[cm],[mm]", [1, 1e-2, 1e-3]),
        ("# Units: mm\nx,y,z", 1e-3),
        ("# All dimensions are in inches", 0.0254),
        ("Position (mm),,\nx,y,z", 1e-3),
        ("# positions in metres, dish diameter in cm", 1),
    ],
)
def test_a_stated_unit_is_used(file, head, scale):
    assert_allclose(metres(file(f"{head}\n{ROWS}")), XYZ * scale, rtol=1e-15)


def test_units_in_cells_and_from_the_caller(file):
    assert_allclose(metres(file("x,y\n12 mm,0\n1.5cm,2 m\n")), [[0.012, 0, 0], [0.015, 2, 0]])
    assert_allclose(metres(file(CLEAN), unit="Millimetres"), XYZ / 1000)


def test_wavelengths_need_no_frequency(file):
    assert_array_equal(ga.io.read_geometry(file(CLEAN), unit="wavelength").positions, XYZ)
    assert_array_equal(ga.io.read_geometry(file("x/λ,y/λ,z/λ\n" + ROWS)).positions, XYZ)
    with pytest.raises(ValueError, match="cannot sweep"):
        ga.io.read_geometry(file(CLEAN), unit="wavelength", frequency_hz=[1, 2])


def test_frequencies_make_a_batch_at_the_speed_of_light(file):
    found = ga.io.read_geometry(file(CLEAN), frequency_hz=[299792458, 599584916])
    assert_array_equal(found.positions, [XYZ, 2 * XYZ])


@pytest.mark.parametrize("unit", [None, "mm"])
def test_lengths_need_a_frequency(file, unit):
    with pytest.raises(ValueError, match=r"frequency_hz=.*unit="):
        ga.io.read_geometry(file(CLEAN), unit=unit)


def test_two_coordinates_keep_their_axes(file):
    assert_array_equal(metres(file("1.5,2\n3,4\n")), [[1.5, 2, 0], [3, 4, 0]])
    assert_array_equal(metres(file("z,y\n1,2\n3,4\n")), [[0, 2, 1], [0, 4, 3]])


def test_whole_numbers_along_a_line_are_not_ids(file):
    assert_array_equal(metres(file("0,0,0\n1,0,0\n2,0,0\n"))[:, 0], [0, 1, 2])


FIXED = "".join(f"{n}.100,2.500\n" for n in range(6))
REFUSED = [
    ("", r"the file is empty"),
    ("x,y,z\n", r"line 1: there are no rows"),
    (bytes(range(256)), r"binary"),
    (CLEAN.encode("utf-16")[:-1], r"cut short"),
    (CLEAN.replace("2.25", "nan"), r"line 3: 'nan' in column 'y'"),
    (CLEAN.replace("2.25", "1e999"), r"line 3: '1e999'"),
    (CLEAN.replace("2.25", "2_25"), r"line 3: '2_25'"),
    (CLEAN.replace("2.25", "2²"), r"line 3: '2²'"),
    (CLEAN.replace("2.25", "2 kg"), r"line 3: '2 kg'.* not a length"),
    (CLEAN.replace("2.25", ""), r"line 3: column 'y' is empty"),
    (ROWS.replace("0.125", "#DIV/0!"), r"line 1: '#DIV/0!'"),
    (ROWS.replace("0.125", "about 0.1"), r"line 1: 'about 0.1'"),
    ("(1.5),(2.5)\n\n1,2\n3,4\n", r"line 1: '\(1.5\)'"),
    (CLEAN[:-6], r"line 4: .*cut short"),
    (FIXED[:-3], r"line 6: .*cut short"),
    (CLEAN + '"D,1,2', r"line 5: a quote is never closed"),
    (CLEAN + "Total,1,2,3\n", r"line 5: .*total.*where="),
    (CLEAN + CLEAN, r"line 5: 'x'"),
    ("x,y\n0,5,1,5\n", r"line 2: this row has 4 cells"),
    ("Element name x y diameter\nA 1 2 3\n", r"line 1: there are 5 titles"),
    ("x\ty\n1,250\t2,500\n", r"line 2: '1,250'.*decimal="),
    ("x;y\n1.250;12\n", r"line 2: '1.250'.*decimal="),
    ("x;y\n1,5;2.5\n", r"line 2: '1,5'.*decimal="),
    ("1,0.5,2\n2,1.5,3.5\n", r"line 1: .*columns=\(0, 1, 2\) or columns=\(1, 2\)"),
    (each_row("{},12.5"), r"line 1: .*4 columns.*columns="),
    ("x,y,east,north\n1,2,3,4\n", r"line 1: more than one choice.*columns="),
    ("x,y,z above ground\n" + ROWS, r"line 1: more than one choice.*columns="),
    ("lat,lon,alt\n" + ROWS, r"line 1: no x, y.*columns="),
    ("# radius phi z\n" + ROWS, r"line 1: .*Cartesian.*columns="),
    ("x [ns],y [ns],z [ns]\n" + ROWS, r"line 1: 'ns'.*unit="),
    ("x,y,z [mm]\n" + ROWS, r"line 1: only some.*unit="),
    ("x [λ],y [λ],z [m]\n" + ROWS, r"line 1: it mixes"),
    ("# dish dimensions in cm\n" + CLEAN, r"line 1: 'cm' may be.*unit="),
    ("# coordsys=XYZ\n" + SPACED, r"not on the Earth"),
    ("# coordsys=GEO\n" + SPACED, r"coordsys=GEO"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_doubt_names_the_file_the_line_and_the_fix(file, content, message):
    path = file(content)
    with pytest.raises(ValueError, match=re.escape(str(path)) + ".*" + message):
        metres(path)


@pytest.mark.parametrize(
    ("content", "options", "first"),
    [
        ("x\ty\n1,250\t2,500\n", {"decimal": ","}, [1.25, 2.5, 0]),
        ("x\ty\n1,250\t2,500\n", {"decimal": "."}, [1250, 2500, 0]),
        ("1,0.5,2\n2,1.5,3.5\n", {"columns": (1, 2)}, [0.5, 2, 0]),
        ("x,y,east,north\n1,2,3,4\n", {"columns": ("East", "North")}, [3, 4, 0]),
        ("Title\na [cm],b [cm],c\n1,2,3\n", {"columns": ("b", "a")}, [0.02, 0.01, 0]),
        ("a_cm,b_cm,c\n1,2,3\n", {"columns": (1, 0)}, [0.02, 0.01, 0]),
        ("x,y,z [mm]\n1,2,3\n", {"unit": "m"}, [1, 2, 0.003]),
        ("# dish dimensions in cm\nx,y\n1,2\n", {"unit": "m"}, [1, 2, 0]),
        (
            "n,x,y\nа,1,2\nб,3,4\n".encode("cp1251"),
            {"encoding": "cp1251", "where": {"n": "б"}},
            [3, 4, 0],
        ),
    ],
)
def test_the_named_argument_settles_it(file, content, options, first):
    assert_allclose(metres(file(content), **options)[0], first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "furlong"}, "unit must be one of"),
        ({"unit": "m"}, "states 'mm', but unit='m'"),
        ({"columns": "xy"}, "columns must be two or three"),
        ({"columns": (0, 0)}, "must all differ"),
        ({"columns": (0, 5)}, "0 to 1"),
        ({"columns": ("x_mm", "w")}, "'w' in columns= is not a column"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "morse"}, "encoding must be"),
        ({"sheet": "one"}, "not an .xlsx"),
    ],
)
def test_a_bad_argument_is_named(file, options, message):
    with pytest.raises(ValueError, match=message):
        metres(file("x_mm,y_mm\n1,2\n"), **options)


def test_where_picks_rows_in_the_files_order(file):
    path = file("Station,Tile,x,y\nB,1,1,0\nA,1,2,0\nC,2,n/a,0\nB,2.0,4,0\n")
    assert_array_equal(metres(path, where={"STATION": ["A", "b"]})[:, 0], [1, 2, 4])
    assert_array_equal(metres(path, where={"station": "B", "Tile": 2})[:, 0], [4])
    with pytest.raises(ValueError, match=r"asks for 'D'.*holds 'B', 'A', 'C'"):
        metres(path, where={"Station": ["A", "D"]})


def earth_centred(latitude_deg, longitude_deg, height_m):
    """The closed form from geodetic coordinates on WGS 84."""
    a, b = 6378137.0, 6356752.314245
    lat, lon = np.radians([latitude_deg, longitude_deg])
    n = a * a / np.hypot(a * np.cos(lat), b * np.sin(lat))
    flat = (n + height_m) * np.cos(lat)
    return np.array(
        [flat * np.cos(lon), flat * np.sin(lon), (n * b * b / a / a + height_m) * np.sin(lat)]
    )


@given(
    st.floats(-89, 89), st.floats(-180, 70), st.sampled_from(["", "X Y Z d\n", "# coordsys=XYZ\n"])
)
def test_earth_centred_positions_become_east_north_up(file, latitude, longitude, head):
    local = XYZ - XYZ.mean(axis=0)
    points = earth_centred(latitude, longitude, 2000) + local @ site_axes(latitude, longitude)
    text = head + "".join(f"{x!r} {y!r} {z!r} 13.5\n" for x, y, z in points.tolist())
    assert_allclose(metres(file(text)), local, atol=2e-6)


def site_axes(latitude, longitude):
    """East, north and up as rows, by differences of the closed form."""
    site = np.array([latitude, longitude, 2000.0])
    steps = [[0, 1e-3, 0], [1e-3, 0, 0], [0, 0, 100]]
    axes = np.array([earth_centred(*site + step) - earth_centred(*site - step) for step in steps])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def as_text(points):
    return "".join(f"{x!r} {y!r} {z!r}\n" for x, y, z in points.tolist())


@given(
    st.floats(-89, 89),
    st.floats(-180, 360),
    st.sampled_from(["", "x y z\n", "# coordsys=XYZ\n", "x/λ y/λ z/λ\n"]),
)
def test_offsets_along_earth_centred_axes_are_turned_at_the_site(file, latitude, longitude, head):
    path = file(head + as_text(XYZ @ site_axes(latitude, longitude)))
    assert_allclose(metres(path, site_deg=(latitude, longitude)), XYZ, atol=2e-6)


def test_a_site_turns_a_batch_of_layouts(file):
    path = file(npy(np.stack([XYZ, -XYZ]) @ site_axes(52, 7)))
    assert_allclose(metres(path, site_deg=(52, 7)), [XYZ, -XYZ], atol=2e-6)


def test_a_site_among_earth_centred_positions_gives_their_axes(file):
    local = XYZ - XYZ.mean(axis=0)
    path = file(as_text(earth_centred(52.3, 6.8, 0) + local @ site_axes(52, 7)))
    assert_allclose(metres(path, site_deg=(52, 7)), local, atol=2e-6)
    with pytest.raises(ValueError, match=r"latitude 52.30 and longitude 6.80.*site_deg="):
        metres(path, site_deg=(7, 52))


@pytest.mark.parametrize(
    "content",
    ["E,N,U\n" + ROWS, "# coordsys=LOC\n" + SPACED, "# coordsys=UTM\n" + SPACED, "x,y\n1,2\n"],
)
def test_a_site_is_refused_for_axes_that_are_not_earth_centred(file, content):
    with pytest.raises(ValueError, match="leave site_deg= out"):
        metres(file(content), site_deg=(52, 7))


@pytest.mark.parametrize("site", [(91, 0), (0, np.nan), 52, (1, 2, 3), "north", (1j, 0)])
def test_a_site_is_a_latitude_and_a_longitude(file, site):
    with pytest.raises(ValueError, match="site_deg must be"):
        metres(file(CLEAN), site_deg=site)


@pytest.mark.parametrize("head", ["x y z\n", "# coordsys=UTM\n"])
def test_map_coordinates_are_centred_and_not_turned(file, head):
    text = head + "500000 6350000 10\n500010 6350020 12\n"  # an Earth radius from their origin
    assert_array_equal(metres(file(text)), [[-5, -10, -1], [5, 10, 1]])


ACOULAR = """<?xml version="1.0" encoding="utf-8"?>
<MicArray name="pair"><!-- <pos x="9" y="9" z="9"/> -->
  <pos Name="Point 1"\tx="\t0.343 " y="0" z="0" />
  <pos z="0.686" y="-0.343" x="0" Name="Point 2"/>
</MicArray>
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_acoular_xml(file, encoding):
    path = file(ACOULAR.encode(encoding), "pair.xml")
    found = ga.io.read_geometry(path, frequency_hz=1000, wave_speed_m_s=343)
    assert_allclose(found.positions, [[1, 0, 0], [0, -1, 2]])


def test_xml_with_accents_and_a_given_encoding(file):
    text = ACOULAR.replace("pair", "ü" * 300)
    for padding in ("", " "):
        path = file(text.replace("name=", padding + "name="), "pair.xml")
        assert metres(path, encoding="utf-8").shape == (2, 3)


@pytest.mark.parametrize(
    ("content", "speed"), [(ACOULAR, None), (ACOULAR, 299792458), ("Mic,x,y,z\n" + NAMED, None)]
)
def test_microphones_are_never_read_at_the_speed_of_light(file, content, speed):
    with pytest.raises(ValueError, match="wave_speed_m_s="):
        ga.io.read_geometry(file(content), frequency_hz=1000, wave_speed_m_s=speed)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ACOULAR[:-12], "line 5: .*cut short"),
        (ACOULAR.replace(' y="0"', ""), "line 3: column 'y' is empty"),
        ('<Calib><pos factor="1"/></Calib>', "no Acoular layout"),
        ('<!DOCTYPE a [<!ENTITY e "1">]><a><pos x="&e;" y="0" z="0"/></a>', "never expanded"),
    ],
)
def test_bad_xml_is_refused(file, content, message):
    with pytest.raises(ValueError, match=message):
        metres(file(content, "pair.xml"))


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_npy(file):
    assert_array_equal(metres(file(npy(XYZ), "a.npy")), XYZ)
    assert_array_equal(metres(file(npy(np.ones((4, 5, 2), ">i2"))), unit="km")[3, 4], [1e3, 1e3, 0])
    assert_array_equal(metres(file(npy(np.hstack([-XYZ, XYZ]))), columns=(3, 4, 5)), XYZ)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.ones((3, 8))), "transpose"),
        (npy(XYZ * 1j), "real numbers"),
        (npy(XYZ * np.nan), r"index \(0, 0\)"),
        (npy(np.array([{}])), "never unpickled"),
        (npy(XYZ)[:-8], "cut short"),
        (npy(XYZ)[:30], "cut short"),
        (npy(XYZ).replace(b"(3, 3), }" + b" " * 12, b"(3, 3000000000000), }"), "cut short"),
    ],
    ids=range(7),
)
def test_bad_npy_is_refused(file, content, message):
    with pytest.raises(ValueError, match=message):
        metres(file(content, "a.npy"))


@pytest.mark.parametrize(
    "read", [ga.io.read_geometry, ga.io.read_weights, ga.io.read_element, ga.io.read_pattern]
)
def test_every_reader_has_a_size_limit(file, read):
    with pytest.raises(ValueError, match=r"too large.*limit is 20;.*max_bytes="):
        read(file(CLEAN), max_bytes=20)


finite = st.floats(-1e4, 1e4)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(finite, finite, finite), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", "."), (" | ", "."), ("\t", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.permutations(range(4)),
)
def test_any_layout_reads_back_exactly(file, points, style, encoding, newline, order):
    separator, decimal = style
    rows = [["x", "y", "z", "näme"]]
    rows += [[*(f"{value:.17e}".replace(".", decimal) for value in point), "é"] for point in points]
    text = newline.join(separator.join(row[at] for at in order) for row in rows)
    assert_array_equal(metres(file(text.encode(encoding))), points)
