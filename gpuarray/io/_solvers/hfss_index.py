"""The index of an HFSS export of element patterns: each port's name, file, place and powers.

HFSS writes XML, or a text table in older releases, and PyAEDT writes JSON. Places are in metres.
"""

import json
import os
import re
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from .._source import Line, Source
from .._xml import nodes
from . import common

Powers = dict[float, float]  #: watts by hertz

_FREQUENCY = re.compile(r"(?i)\s*(\S+?)\s*([kmgt]?hz)?\s*")
_TITLES = re.compile(r"(?i)\s*source name\s+file name\s+x\s+y\s+z\s*")


class IndexedPort(NamedTuple):
    name: str
    file: str
    place_m: list[float]
    incident_w: Powers
    radiated_w: Powers


class ExportIndex(NamedTuple):
    ports: list[IndexedPort]
    touchstone: str = ""


def paths_of(index_path: str, name: str) -> list[str]:
    """Where a file that an index names may be. The path that was written may no longer hold."""
    folder, written = os.path.dirname(index_path), PureWindowsPath(name)
    return [os.path.join(folder, each) for each in (written.as_posix(), written.name)]


def read(source: Source) -> ExportIndex:
    text = source.decode(source.read())
    if text.lstrip().startswith("{"):
        index = _json(source, text)
    elif text.lstrip().startswith("<"):
        index = _xml(source, text.lstrip())
    else:
        index = _table(source, source.lines(text))
    if not index.ports:
        raise source.error(
            "it lists no ports; expected the index of an HFSS export of element patterns: HFSS's "
            ".xml or .txt, or PyAEDT's .json"
        )
    names = set()
    for port in index.ports:
        if port.name in names:
            raise source.error(f"it lists the port {port.name!r} twice")
        names.add(port.name)
    return index


def _json(source: Source, text: str) -> ExportIndex:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as fault:
        cause = f"the JSON is damaged or cut short ({fault.msg})"
        raise source.error(cause, fault.lineno) from None
    ports = [
        _port(source, name, _mapping(source, facts, f"port {name!r}"), None)
        for name, facts in _mapping(source, document.get("element_pattern"), "the ports").items()
    ]
    return ExportIndex(ports, str(document.get("touchstone_file") or "").strip())


def _xml(source: Source, text: str) -> ExportIndex:
    ports, touchstone = [], ""
    texts: dict[str, str] = {}  # of the elements that have closed, and not been used
    powers: dict[str, dict[str, str]] = {}
    for tag, attributes, content, line in nodes(source, text):
        if tag == "power":
            for kind in ("incident", "radiated"):
                watts = texts.pop(f"{kind}power", "")
                powers.setdefault(f"{kind}_power", {})[attributes.get("freq", "")] = watts
        elif tag == "source":
            place = common.words(texts.get("referencelocation", ""))
            facts = {"file_name": texts.get("filename"), "location": place, **powers}
            ports.append(_port(source, attributes.get("name", ""), facts, line))
            texts, powers = {}, {}
        elif tag == "touchstoneinfo":
            touchstone = texts.pop("filename", "")
        else:
            texts[tag] = content.strip()
    return ExportIndex(ports, touchstone)


def _table(source: Source, lines: list[Line]) -> ExportIndex:
    if not _TITLES.fullmatch(lines[0].text):
        return ExportIndex([])
    ports = []
    for at, text in lines[1:]:
        if len(cells := text.rsplit(maxsplit=4)) < 5:
            raise source.error("expected a port's name, its file, and x, y and z", at)
        name, file, *place = cells
        file += "" if file.lower().endswith(".ffd") else ".ffd"
        ports.append(_port(source, name, {"file_name": file, "location": place}, at))
    return ExportIndex(ports)


def _port(source: Source, name: str, facts: dict[str, Any], line: int | None) -> IndexedPort:
    """A port from its facts, which have PyAEDT's names."""
    file, place = facts.get("file_name"), facts.get("location")
    if not (isinstance(file, str) and file.strip()):
        raise source.error(f"the port {name!r} has no pattern file", line)
    if not (isinstance(place, list) and len(place) == 3):
        raise source.error(f"the port {name!r} needs a location of x, y and z, in metres", line)
    place_m = [common.number(source, str(each).strip(), line) for each in place]
    incident, radiated = (
        _powers(source, _mapping(source, facts.get(key), f"the {key} of {name!r}"), line)
        for key in ("incident_power", "radiated_power")
    )
    return IndexedPort(name.strip(), file.strip(), place_m, incident, radiated)


def _powers(source: Source, stated: dict[str, Any], line: int | None) -> Powers:
    powers = {}
    for frequency, watts in stated.items():
        if not (match := _FREQUENCY.fullmatch(frequency[:100])):
            raise source.error(f"a power needs a frequency, not {frequency[:60]!r}", line)
        hertz = common.number(source, match[1], line) * common.HERTZ[(match[2] or "").lower()]
        if watts not in (None, ""):
            powers[hertz] = common.number(source, str(watts), line)
    return powers


def _mapping(source: Source, value: Any, what: str) -> dict[str, Any]:
    if value and not isinstance(value, dict):
        raise source.error(f"expected {what} as a JSON object, not {value!r:.60}")
    return value or {}
