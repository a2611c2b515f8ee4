// Where a direction lies in a uniform grid, and its taps there. Include common.cuh first.

constexpr int MAP = 5;  // numbers for each axis: x, y, z, offset, period
constexpr int MOST_COEFFICIENTS = 128;

// The samples along an axis: one period, and enough more for a stencil to run past its end.
template <int Width>
__device__ __forceinline__ long long axis_size(const double* map) {
  return (long long)map[4] + Width - 1;
}

// Fills the taps along one axis, and returns the sample that the first of them goes with.
template <typename Real, int Width>
__device__ __forceinline__ long long find_taps(
    const double* map, Point<double, false> target, const Real* polynomials, int terms, Real* taps) {
  const double t = target.turns({map[0], map[1], map[2]}), period = map[4];
  const double cell = floor(t) + map[3], wrapped = cell - floor((cell + 0.5) / period) * period;
  const Real s = Real(t - floor(t) - 0.5);
#pragma unroll
  for (int j = 0; j < Width / 2; ++j) {
    Real even = 0, odd = 0;
    for (int k = 0; k < terms; ++k) {
      even = fma(even, s * s, polynomials[k * Width + j]);
      odd = fma(odd, s * s, polynomials[k * Width + Width - 1 - j]);
    }
    taps[j] = fma(s, odd, even);
    taps[Width - 1 - j] = fma(-s, odd, even);
  }
  return (long long)fmin(fmax(wrapped, 0.0), period - 1);
}

// The phasor that moves the array from the origin back to its centre, which is the last map.
template <typename Real>
__device__ __forceinline__ Complex<Real> centre_phasor(const double* map, Point<double, false> target) {
  const double turns = target.turns({map[0], map[1], map[2]});
  return phasor(Real(turns - rint(turns)));
}
