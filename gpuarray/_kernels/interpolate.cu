// Reading a uniform grid between its samples, or with Transpose, adding values into it.
//
// grid is (groups, rows, *shape) and values is (groups, rows, count); interpolate.py has the rest.
// A thread works out the stencil of one direction and uses it for ROWS rows. Neighbouring threads
// take neighbouring directions, so values are coalesced and stencils overlap in the L1 cache.
#include "common.cuh"

constexpr int THREADS = 128;
constexpr int ROWS = 8;
constexpr int MAP = 5;  // x, y, z, offset, period

template <typename Real, int Width, int Rank, bool Transpose>
__global__ void __launch_bounds__(THREADS) interpolate(
    Complex<Real>* __restrict__ grid, const Real* __restrict__ taps,
    const double* __restrict__ maps, const double* __restrict__ targets,
    Complex<Real>* __restrict__ values, int terms, long long map_stride, long long rows,
    long long count) {
  __shared__ Real polynomials[THREADS];
  // The outer axes' taps are indexed in a loop, which registers cannot be.
  __shared__ Real outer[Rank > 1 ? (Rank - 1) * Width : 1][THREADS];
  if (threadIdx.x < terms * Width) polynomials[threadIdx.x] = taps[threadIdx.x];
  __syncthreads();

  const long long blocks_in_row = (count + THREADS - 1) / THREADS, bands = (rows + ROWS - 1) / ROWS;
  const long long d = blockIdx.x % blocks_in_row * THREADS + threadIdx.x;
  const long long top = blockIdx.x / blocks_in_row % bands * ROWS;
  const long long group = blockIdx.x / blocks_in_row / bands;
  if (d >= count) return;

  const double x = targets[d], y = targets[count + d], z = targets[2 * count + d];
  const double* map = maps + group * map_stride;
  Real inner[Width];
  long long corner = 0, row_size = 1, sizes[Rank];
#pragma unroll
  for (int axis = 0; axis < Rank; ++axis, map += MAP) {
    const double t = x * map[0] + y * map[1] + z * map[2], period = map[4];
    const double cell = floor(t) + map[3], wrapped = cell - floor((cell + 0.5) / period) * period;
    sizes[axis] = (long long)period + Width - 1;
    row_size *= sizes[axis];
    corner = corner * sizes[axis] + (long long)fmin(fmax(wrapped, 0.0), period - 1);

    const Real s = Real(t - floor(t) - 0.5);
#pragma unroll
    for (int j = 0; j < Width / 2; ++j) {
      Real even = 0, odd = 0;
      for (int k = 0; k < terms; ++k) {
        even = fma(even, s * s, polynomials[k * Width + j]);
        odd = fma(odd, s * s, polynomials[k * Width + Width - 1 - j]);
      }
      inner[j] = fma(s, odd, even);
      inner[Width - 1 - j] = fma(-s, odd, even);
    }
    if (axis < Rank - 1) {
#pragma unroll
      for (int j = 0; j < Width; ++j) outer[axis * Width + j][threadIdx.x] = inner[j];
    }
  }
  const double turns = x * map[0] + y * map[1] + z * map[2];
  const Complex<Real> shift = phasor(Real(Transpose ? rint(turns) - turns : turns - rint(turns)));

  constexpr int LINES = Rank == 1 ? 1 : Rank == 2 ? Width : Width * Width;
  for (long long row = group * rows + top; row < group * rows + min(top + ROWS, rows); ++row) {
    Complex<Real> value = {};
    if (Transpose) value = values[row * count + d] * shift;
#pragma unroll 1
    for (int line = 0; line < LINES; ++line) {
      Real weight = 1;
      long long skip = 0;
      if constexpr (Rank == 2) weight = outer[line][threadIdx.x], skip = line;
      if constexpr (Rank == 3) {
        weight = outer[line / Width][threadIdx.x] * outer[Width + line % Width][threadIdx.x];
        skip = line / Width * sizes[1] + line % Width;
      }
      Complex<Real>* samples = grid + row * row_size + corner + skip * sizes[Rank - 1];
      Complex<Real> sum = {};
#pragma unroll
      for (int j = 0; j < Width; ++j) {
        if (Transpose) {
          atomicAdd(&samples[j].re, weight * inner[j] * value.re);
          atomicAdd(&samples[j].im, weight * inner[j] * value.im);
        } else {
          const Complex<Real> sample = samples[j];
          sum.re = fma(inner[j], sample.re, sum.re), sum.im = fma(inner[j], sample.im, sum.im);
        }
      }
      if (!Transpose) value.re = fma(weight, sum.re, value.re), value.im = fma(weight, sum.im, value.im);
    }
    if (!Transpose) values[row * count + d] = value * shift;
  }
}
