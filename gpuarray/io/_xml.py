"""XML as a flat stream of elements, with no entities and no tree in memory."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from .._core import slices
from ._source import Source

_PIECE = 1 << 20  # characters parsed at a time


class Node(NamedTuple):
    """An element, with its names in lower case and without their prefixes."""

    tag: str
    attributes: dict[str, str]
    text: str
    line: int


def nodes(source: Source, document: str | bytes) -> Iterator[Node]:
    """Each element as it closes, so children come before their parent."""
    parser = expat.ParserCreate()
    opened: list[tuple[dict[str, str], list[str], int]] = []
    closed: list[Node] = []

    def start(_: str, attributes: dict[str, str]) -> None:
        plain = {_local(name): value for name, value in attributes.items()}
        opened.append((plain, [], parser.CurrentLineNumber))

    def end(tag: str) -> None:
        attributes, text, line = opened.pop()
        closed.append(Node(_local(tag), attributes, "".join(text), line))

    def doctype(_: str, system: str | None, public: str | None, has_subset: int) -> None:
        if system or public or has_subset:
            raise source.error(
                "its DOCTYPE can define XML entities, which are never expanded; remove it",
                parser.CurrentLineNumber,
            )

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda text: opened[-1][1].append(text)
    parser.StartDoctypeDeclHandler = doctype
    try:
        for part in slices(len(document) + 1, _PIECE):  # so that an empty one is parsed too
            parser.Parse(document[part], part.stop > len(document))
            yield from closed
            closed.clear()
    except expat.ExpatError as fault:
        cause = f"the XML is damaged or cut short ({expat.ErrorString(fault.code)})"
        raise source.error(cause, fault.lineno) from None


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()
