// The direct sum for geometries in equal steps. stepped.py has the layout.
//
// A thread takes one target and one row, for a run of geometries. For each source it makes the
// phasor of the run's middle geometry and that of the step, and multiplies outwards from there.
#include "common.cuh"

constexpr int THREADS = 128;  // and the sources in a tile
constexpr int RUN = 8;        // the step's error is multiplied by half of this

template <typename Real>
__global__ void __launch_bounds__(THREADS) stepped_sum(
    const double* __restrict__ sources, const double* __restrict__ steps,
    const Complex<Real>* __restrict__ weights, const double* __restrict__ targets,
    Complex<Real>* __restrict__ out, long long groups, long long rows, long long count,
    long long size, long long first_block) {
  using P = Point<Real, true>;
  __shared__ P points[THREADS], moves[THREADS];
  __shared__ Complex<Real> tile[RUN][THREADS];
  const long long block = first_block + blockIdx.x, blocks_in_row = (count + THREADS - 1) / THREADS;
  const long long d = block % blocks_in_row * THREADS + threadIdx.x;
  const long long row = block / blocks_in_row % rows;
  // A last run that is short starts before its own geometries, so that its middle is one of them.
  const long long own = block / blocks_in_row / rows * RUN;
  const long long middle = min(own + RUN / 2, groups - 1), first = middle - RUN / 2;
  const P target = P::load(targets, count, min(d, count - 1));

  Complex<Real> totals[RUN] = {};
  for (long long left = 0; left < size; left += THREADS) {
    const int length = min(size - left, (long long)THREADS);
    __syncthreads();
    if (const long long n = left + threadIdx.x; n < size) {
      points[threadIdx.x] = P::load(sources + 3 * size * middle, size, n);
      moves[threadIdx.x] = P::load(steps, size, n);
#pragma unroll
      for (int k = 0; k < RUN; ++k) {
        const long long group = min(max(first + k, own), groups - 1);
        tile[k][threadIdx.x] = weights[(group * rows + row) * size + n];
      }
    }
    __syncthreads();

    Complex<Real> sums[RUN] = {};
    for (int i = 0; i < length; ++i) {
      const Complex<Real> up = phasor(moves[i].turns(target)), down = {up.re, -up.im};
      Complex<Real> above = phasor(points[i].turns(target)), below = above * down;
#pragma unroll
      for (int k = 0; k < RUN / 2; ++k, above = above * up, below = below * down) {
        add_product(sums[RUN / 2 + k], tile[RUN / 2 + k][i], above);
        add_product(sums[RUN / 2 - 1 - k], tile[RUN / 2 - 1 - k][i], below);
      }
    }
#pragma unroll
    for (int k = 0; k < RUN; ++k) totals[k].re += sums[k].re, totals[k].im += sums[k].im;
  }
#pragma unroll
  for (int k = 0; k < RUN; ++k) {
    const long long group = first + k;
    if (d < count && group >= own && group < groups) out[(group * rows + row) * count + d] = totals[k];
  }
}
