"""A solver's file, as an editor or a spreadsheet saves it, reads as the clean one does."""

import re
from functools import cache

import pytest

import gpuarray as ga
from tests.support.solver_files import WRITERS, assert_is_the_field, hfss_fields, hfss_report

TABLES = (hfss_fields, hfss_report)


def separated(mark):
    """Another separator in each line that holds only numbers."""
    return lambda text: re.sub(r"(?m)^[-+.\dEe ]+$", lambda row: mark.join(row[0].split()), text)


def cells_separated(mark):
    return lambda text: re.sub(r",(?! a=)", mark, text)


def decimal_commas(text):
    return re.sub(r"\.(?=\d)", ",", text)


ANY_FILE = {
    "upper case": str.upper,
    "lower case": str.lower,
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n \n,,,\n"),
    "indented": lambda text: re.sub(r"(?m)^(.*)$", r"  \1 ", text),
    "title rows": lambda text: "Gain over theta (deg), second run\nDate: 2024-05-01\n\n" + text,
    "a title that starts with a digit": lambda text: "2nd patch at port 1\n" + text,
    "a comment": lambda text: "# exported by hand\n" + text,
}
SPACED = {
    "tabs": separated("\t"),
    "commas": separated(","),
    "commas and spaces": separated(", "),
    "semicolons": separated(";"),
    "decimal commas": decimal_commas,
}
DELIMITED = {
    "tab cells": cells_separated("\t"),
    "semicolon cells": cells_separated(";"),
    "semicolon cells and decimal commas": lambda text: decimal_commas(cells_separated(";")(text)),
    "a spare separator": lambda text: text.replace("\n", ",\n"),
    "rows reversed": lambda text: "\n".join([(rows := text.split("\n"))[0], *rows[:0:-1], ""]),
}
clean = cache(lambda write: write())
VARIANTS = ANY_FILE | SPACED | DELIMITED


@pytest.mark.parametrize(
    ("write", "variant"),
    [(w, name) for w in WRITERS for name in ANY_FILE | (DELIMITED if w in TABLES else SPACED)],
)
def test_an_ordinary_variant_reads_as_the_clean_file(file, write, variant):
    path = file(VARIANTS[variant](clean(write)), "field.dat")
    assert_is_the_field(ga.io.read_element(path, frequency_hz=1e9))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("\n2,", "\n2,,", 1), "line 2: expected 9 values, found 10"),
        (lambda text: text.replace("\n2,0.0", "\n2,", 1), "line 2: the cell under 'Theta .deg.'"),
        (lambda text: re.sub(r"-inf,[^,]*", '-inf,"1,234"', text), "no thousands separators"),
        (lambda text: re.sub(r"\n2,", lambda at: f"\n{at.end()},", text), "variation, by 'a .mm.'"),
    ],
)
def test_a_table_that_is_ambiguous_names_the_cause(file, change, message):
    with pytest.raises(ValueError, match=message):
        ga.io.read_element(file(change(hfss_report())))
