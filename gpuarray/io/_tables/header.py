"""Finding a table among a file's lines: its separator, its header and its rows."""

import re
from collections.abc import Callable, Sequence

from .._source import Line, Source
from .delimited import comment, split
from .margins import footer, leading_text, numbered_comment, short_row, stray_row, units_in_row
from .numbers import count_numbers, is_complex, is_number, is_quantity
from .table import Row, Table, trimmed

# How many of the columns that a reader needs are among these titles; 0 unless they are enough.
Recognise = Callable[[list[str]], int]

_HEADER_WITHIN = 200
_LONGEST_HEADER = 10_000
_SAMPLE = 40
_COLUMNS_LABEL = re.compile(r"(?i)^\s*(?:columns|format|fields)\s*:")
_PROSE = {"and", "or", "of", "the", "are", "is", "vs", "positions", "coordinates", "layout"}
_EMPTY = re.compile(r"""[\s,;|"]*|"?sep=.\W*""")
_NUMBERED = re.compile(r'"?#\d')
_HASHED = "a line that starts with # is a comment; take the # out of the elements' names"


def find_table(
    source: Source,
    lines: list[Line],
    separators: Sequence[str],
    recognise: Recognise,
    decimal: str | None,
) -> Table:
    """The one table in `lines`. No line that could be a row of it is dropped unnoticed."""
    remarks, body = [], []
    for line in lines:
        if (said := comment(line.text)) is not None:
            remarks.append(Row(line.number, [said]))
        elif not _EMPTY.fullmatch(line.text):
            body.append(line)
    header, separator = _find_header(lines, separators, recognise)
    below = [line for line in body if header is None or line.number > header.line]
    sample = [line.text[:_LONGEST_HEADER] for line in below[-_SAMPLE:]]
    if header:
        separator = _separator_under(header.cells, sample, [separator, *separators])
    else:
        separator = _likeliest_separator(sample, separators)
    rows = [Row(n, split(text, separator)) for n, text in below]
    rows, asides = footer(rows)
    if header:
        above = [Row(n, [text]) for n, text in body if n < header.line]
    else:
        above, header, rows = leading_text(rows)
    if header and len(rows) > 1:
        header, rows = _with_units(header, rows, separator, recognise)
    if header and separator == " ":
        header = _join_spaced_titles(header, rows, recognise)
    titles, squared = _squared(source, header, rows, separator)
    width = len(squared[0].cells) if rows else 0
    asides += [Row(line, cells[width:]) for line, cells in rows if any(cells[width:])]
    rows = squared
    if rows and len(rows[0].cells) == 1:  # in a single column, "" is how an empty cell is written
        first = header.line if header else rows[0].line if above else 0
        rows += [Row(n, [""]) for n, text in lines if text == '""' and first < n < rows[-1].line]
        rows.sort()
    start = header.line if header else None
    hashed = [Row(n, split(text, separator)) for n, text in lines if _NUMBERED.match(text)]
    if hashed and not rows:
        raise source.error(f"there are no rows of numbers, since {_HASHED}", hashed[0].line)
    table = Table(source, titles, start, rows, remarks + above, separator, decimal, asides)
    earlier = [Row(n, split(text, separator)) for n, text in body if header and n < header.line]
    if stray := stray_row(earlier, rows[0].cells):
        cause = f"this looks like a row, but was left out: it is above the titles on line {start}"
        source.warn(cause, stray.line)
    elif not header and (stray := short_row(above, rows[0].cells)):
        cause = "this may be a row with a value missing, but was left out; start a title with #"
        source.warn(cause, stray.line)
    if stray := numbered_comment(hashed, rows[0].cells):
        source.warn(f"this looks like a row, but was left out, since {_HASHED}", stray.line)
    return table


def _find_header(
    lines: list[Line], separators: Sequence[str], recognise: Recognise
) -> tuple[Row | None, str]:
    """The best line of titles above the first row that fits it. It may be a comment."""
    readings: list[tuple[Row, str]] = []  # of the best line so far, by each separator that suits
    best, in_comment, seen_numbers = 0, False, False
    for number, text in lines[:_HEADER_WITHIN]:
        if len(text) > _LONGEST_HEADER:
            continue
        said = comment(text)
        if said is None:
            rows = {each: split(text, each) for each in separators}
            for header, own in sorted(readings, key=lambda reading: -len(reading[0].cells)):
                for each in separators if in_comment else (own, " "):
                    if each in rows and (fitted := _fit(header, rows[each], in_comment)):
                        return fitted, each
            seen_numbers |= any(count_numbers(cells) > 1 for cells in rows.values())
        elif seen_numbers or (not in_comment and best > 1):
            continue
        titles = text if said is None else _COLUMNS_LABEL.sub("", said)
        splits = [(Row(number, split(titles, each)), each) for each in separators]
        scores = [
            0 if any(map(is_number, row.cells)) else recognise(row.cells) for row, _ in splits
        ]
        if max(scores) >= max(best, 1):
            best, in_comment = max(scores), said is not None
            readings = [each for each, score in zip(splits, scores, strict=True) if score == best]
            # Titles between commas have spaces too, which must not be taken for the separator.
            readings = [r for r in readings if r[1] not in "  " and r[0].cells[1:]] or readings
    # A comment that fits no row is prose, which only mentions the titles.
    return readings[0] if readings and not in_comment else (None, "")


def _fit(header: Row, cells: list[str], in_comment: bool) -> Row | None:
    """The header, if these cells hold a number and it has a title for each of them."""
    if not count_numbers(cells) or (
        in_comment and _PROSE.intersection(map(str.lower, header.cells))
    ):
        return None
    options = [header.cells]
    if in_comment and not header.cells[0]:
        options.append(header.cells[1:])
    elif in_comment and (cells[0].isdecimal() or not is_number(cells[0])):
        options.append(["#", *header.cells])  # the mark is the title of the elements' numbers
    for titles in options:
        if len(cells) == len(titles) or len(trimmed(cells)) == len(trimmed(titles)):
            return Row(header.line, titles)
    return None


def _separator_under(titles: list[str], sample: list[str], separators: Sequence[str]) -> str:
    """The first separator that gives the most rows as wide as the header."""
    widths = range(len(trimmed(titles)), len(titles) + 1)

    def fitting(separator: str) -> int:
        rows = (split(text, separator) for text in sample)
        # Only white space is loose enough to be a second guess; a decimal comma is not.
        allowed = separator == separators[0] or separator.isspace()
        return allowed * sum(
            len(trimmed(row)) <= len(titles) and len(row) >= widths[0] and count_numbers(row) > 0
            for row in rows
        )

    best = max(separators, key=fitting)
    if separators[0] == "  " and not fitting(best):
        return " "
    return best


def _likeliest_separator(sample: list[str], separators: Sequence[str]) -> str:
    """The separator that leaves the most numbers in the fewest cells."""

    def merit(separator: str) -> tuple[int, int]:
        cells = [cell for text in sample for cell in split(text, separator)]
        numbers = sum(map(is_number, cells))
        return numbers, -len(cells) if numbers else sum(map(is_quantity, cells))

    def is_even(separator: str) -> bool:
        return len({len(split(text, separator)) for text in sample}) == 1

    lines = [text.strip() for text in sample if re.match(r"\s*[-+(.\d]", text)]
    # The spaces in 1 + 2j separate nothing, but the one in 1 -2j may.
    if all(map(is_quantity, lines)) and any(
        is_complex(x) and re.search(" [-+] ", x) for x in lines
    ):
        return "\t"
    best = max(separators, key=merit)
    # Tabs show where a cell is empty, which white space at large would hide.
    if best.isspace() and not is_even(best) and is_even("\t") and merit("\t")[0] == merit(best)[0]:
        return "\t"
    return best


def _with_units(
    header: Row, rows: list[Row], separator: str, recognise: Recognise
) -> tuple[Row, list[Row]]:
    """Move a row of units into the titles above it."""
    titles, cells = header.cells, rows[0].cells
    numbered = 0 < recognise(titles) <= recognise(titles[1:])
    units = units_in_row(cells, rows[1].cells, numbered)
    # Between spaces, nothing shows which columns a short row leaves empty.
    if units is None or (any(units) and separator == " " and numbered and titles[len(cells) :]):
        return header, rows
    pairs = zip(titles, units + [""] * len(titles), strict=False)
    return Row(header.line, [f"{title} [{u}]" if u else title for title, u in pairs]), rows[1:]


def _join_spaced_titles(header: Row, rows: list[Row], recognise: Recognise) -> Row:
    """Fit 'Source Name File Name X Y Z' to rows of two names and then three numbers."""
    if rows and len(cells := rows[0].cells) < len(header.cells):
        names = next((at for at, cell in enumerate(cells) if is_number(cell)), 0)
        tail = header.cells[names - len(cells) :]
        if names and recognise(tail) == len(tail) == recognise(header.cells):
            return Row(header.line, [""] * names + tail)
    return header


def _squared(
    source: Source, header: Row | None, rows: list[Row], separator: str
) -> tuple[list[str], list[Row]]:
    """Titles and rows of one width. Only remarks at the end of a row may be left out."""
    if not rows:
        return header.cells if header else [], rows
    widths = [len(trimmed(row.cells)) for row in rows]
    widest = rows[widths.index(max(widths))]
    model = header or widest
    width = len(trimmed(model.cells))
    if header and len(header.cells) >= max(widths):
        width = max(width, max(widths))
    numeric = [
        at
        for at in range(width)
        if any(
            at < len(row.cells) and is_quantity(row.cells[at]) for row in (*rows[:_SAMPLE], widest)
        )
    ]
    # Between spaces, a name with a space in it is harmless only after the last number.
    loose = separator == " " and numeric == list(range(len(numeric)))
    if header and separator == " " and not loose and max(widths) < width:
        raise source.error(
            f"there are {width} titles for rows of {max(widths)} cells; put quotes round any "
            "title that has a space in it",
            header.line,
        )
    squared: list[Row] = []
    for (line, cells), filled in zip(rows, widths, strict=True):
        too_long = filled > width and not (loose and not count_numbers(cells[width:]))
        too_short = len(cells) <= max(numeric, default=0)
        shifted = not header and separator == " " and filled != width and not loose
        if too_long or too_short or shifted:
            causes = (
                "is the file cut short, or a value missing?"
                if filled < width
                else "a name or a decimal comma that holds the separator needs quotes"
            )
            if not header and not squared:
                causes += " (if it is a title, start it with #)"
            have = f"{filled if too_long else len(cells)} cells, but line {model.line} has {width}"
            raise source.error(f"this row has {have}: {causes}", line)
        squared.append(Row(line, (cells + [""] * (width - len(cells)))[:width]))
    return header.cells[:width] if header else [], squared
