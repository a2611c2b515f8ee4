"""The wave that is incident on a port in a NEC-2 run, from the cards that its output repeats.

A source of V peak volts, with a resistance R on its segment, is a generator that makes
|V|^2 / 8R watts available. NEC's own "input power" includes what R burns, and is not that.
"""

import math
import re

from .common import FieldScale

_NUMBER = re.compile(r"[-+]?\d+(?:\.\d*(?:[Ee][-+]?\d+)?)?")
_IN_SERIES = 0, 4  # the types of LD card whose first value is a series resistance
_VALUES = 10  # four integers and six reals


class FeedCards:
    """The sources, loads and range that are in force. A new run of like cards replaces the last."""

    def __init__(self) -> None:
        self._cards: dict[str, list[list[float]]] = {"EX": [], "LD": [], "RP": []}
        self._last = ""

    def add(self, name: str, values: str) -> None:
        if name in self._cards:
            card = [*map(float, _NUMBER.findall(values)), *[0.0] * _VALUES][:_VALUES]
            goes_on = name == self._last != "RP" and card[0] >= 0
            self._cards[name] = [*(self._cards[name] if goes_on else ()), card]
        self._last = name

    def scale(self) -> FieldScale:
        if any(card[8] for card in self._cards["RP"]):
            return FieldScale("the field at the range on its RP card")
        # NEC takes a source of no voltage for one of 1 V.
        sources = [(card[:3], complex(*card[4:6]) or 1) for card in self._cards["EX"]]
        if not sources:
            return FieldScale()
        if len(sources) > 1:
            return FieldScale(doubt=f"{len(sources)} sources are driven at once")
        (kind, tag, segment), volts = sources[0]
        ohms = sum(
            card[4]
            for card in self._cards["LD"]
            if card[0] in _IN_SERIES and card[1:3] == [tag, segment] and card[3] in (0, segment)
        )
        if kind != 0 or ohms <= 0:
            return FieldScale(doubt="the source is no voltage with a resistor on its segment")
        return FieldScale(wave=volts / math.sqrt(8 * ohms))
