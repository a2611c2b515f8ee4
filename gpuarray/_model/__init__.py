"""The one model of an array: arguments in; its field and its power out.

An `ArrayModel` is a geometry, weights and an element, checked and broadcast. It evaluates itself
through the engine, in directions that its batch shares. For a search it flattens into `ArrayRows`,
which know their live elements' shape. Some of those rows, in the search's axes, make a
`LocalModel`, which the search samples.
"""

from .array import ArrayModel, energy
from .local import LocalModel
from .rows import ArrayRows
