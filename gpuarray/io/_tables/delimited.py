"""Cutting text into records, and records into cells."""

import re
from functools import cache

from .._source import Line, Source

# A space stands for any run of white space; two for a wider gap, which lets names hold spaces.
SEPARATORS = ("\t", ";", "|", ",", " ", "  ")

# A spreadsheet's #N/A or #DIV/0! in the first column is a bad cell, and must not hide its row.
_HASH = r"#(?!N/A|NV\b|NAME\?|[A-Z/0]{3,8}!)"
_COMMENT = re.compile(rf"""\s*"?(?:{_HASH}|%|//|!|```|;(?=\s[^;]*$))[#%/!`]*""")
_REMARK = re.compile(rf"(?<=[\w.])(?: +{_HASH}(?=[ A-Za-z])|\t+# | +(?://|%|!) (?=[A-Za-z]))")
_RULE = re.compile(r"(?=[-=_\s|+:]*?(?:---|===|___))[-=_\s|+:]*")
_MORE_CELLS = re.compile(r'[,;|\t][ "]*[-+.\d]')
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")*$')


def comment(text: str) -> str | None:
    """What a comment line says, or None for any other line."""
    mark = _COMMENT.match(text)
    return text[mark.end() :] if mark else None


def records(source: Source, lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """Lines without rules, joined where a quoted cell spans several; and the remarks after them."""
    found, remarks = [], []
    rest = iter(lines)
    for number, text in rest:
        if _RULE.fullmatch(text):
            continue
        if comment(text) is not None:
            pass
        elif '"' not in text:
            remark = _REMARK.search(text) if " " in text else None
            after_numbers = remark and re.search(r"\d", text[: remark.start()])
            if remark and after_numbers and not _MORE_CELLS.search(text, remark.end()):
                remarks.append(Line(number, text[remark.end() :]))
                text = text[: remark.start()]
        elif text.count('"') % 2 and _OPEN_QUOTE.search(text):
            pieces = [text]
            for _, more in rest:
                pieces.append(more)
                if more.count('"') % 2:
                    break
            else:
                raise source.error("a quote is never closed; is the file cut short?", number)
            text = " ".join(pieces)
        found.append(Line(number, text))
    return found, remarks


def split(text: str, separator: str) -> list[str]:
    """The cells of a record. Quotes protect a separator, and so do brackets, as in A[1,2]."""
    if separator == "  ":
        return re.split(r"\s{2,}|\t", text.strip())
    if separator == " ":
        if '"' not in text and "[" not in text and "(" not in text:
            return text.split()
        words = re.findall(r'"([^"]*)"|(\S+(?:\s+[\[(][^\d\])]{0,24}[\])])?)', text)
        return [(quoted or bare).strip() for quoted, bare in words]
    if '"' not in text and "[" not in text:
        return [cell.strip() for cell in text.split(separator)]
    cells = _cell(separator).findall(text + separator)
    return [(quoted.replace('""', '"') or bare).strip() for quoted, bare in cells]


@cache
def _cell(separator: str) -> re.Pattern[str]:
    mark = re.escape(separator)
    return re.compile(rf'(?: *"((?:[^"]|"")*)" *|((?:\[[\d, ]{{1,24}}\]|[^{mark}])*)){mark}')
