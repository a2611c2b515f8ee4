"""`max_directivity` and `least_squares` within the workspace, where a dense eigensolver is not.

Both solve (G + μI) w = b, for one geometry at a time, where wᴴGw is a mean of |F|². Under a spacing
of about 0.7 wavelengths a plane has modes that radiate almost nothing, and G is singular in all but
name. Iteration then converges only if μ is not too small. So it is tried for a fraction of the
time that a factorisation would take, and is the last resort only if no factorisation fits.

- `gram` has G, as an operator on the backend and as matrices on the host.
- `symmetry` cuts the matrix of a symmetric lattice into smaller ones.
- `factored` solves with those matrices.
- `budget` shares out the memory and the time.
- `directivity` and `fit` are the two solvers.
"""

from .directivity import DirectivitySolver
from .fit import FitSolver

__all__ = ["DirectivitySolver", "FitSolver"]
