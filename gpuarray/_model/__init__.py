"""The one model of an array: arguments in; its field, its power and their derivatives out.

An `ArrayModel` is a geometry, weights and an element, checked and broadcast. It evaluates itself
through the engine, in directions that its batch shares. For a search it flattens into `ArrayRows`,
which know their live elements' shape. Some of those rows, in the search's axes, make a
`LocalModel`, which reads each row in directions of its own.
"""

from .array import ArrayModel, energy
from .derivatives import Derivatives, SphereAxes
from .local import LocalModel, squared
from .rows import ArrayRows
