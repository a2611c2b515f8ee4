"""The mean of |F|² over the sphere: the denominator of directivity.

It is the pair sum Σ w_m conj(w_n) K(r_m - r_n), where the mutual power K(d) is the mean of
|E|² exp(j2π d·û). An element may declare a closed form of K.

- `common_pattern` chooses a method for elements that all face one way, and `conformal` for those
  that don't. It has `cosine_pairs`, whose K is from `lunes`, `dipole_pairs` and
  `wire_pairs` for the scalar and the vector sum of dipoles, and `gram`.
- `pair_sums` has the ways to take the sum.
- `rules` makes quadrature rules, from `adaptive` or `tables`, for the other elements and for
  weights that cancel in the pair sum.
"""

from .mean import mean_power, mutual_power_matrix, power_cost
