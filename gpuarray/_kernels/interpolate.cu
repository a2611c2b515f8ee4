// Reading a uniform grid between its samples.
//
// grid is (groups, rows, *shape) and out is (groups, rows, count); interpolate.py has the rest.
// A thread works out the stencil of one direction and uses it for a band of rows. Neighbouring
// threads take neighbouring directions, so stores are coalesced and stencils overlap in the L1 cache.
#include "common.cuh"
#include "stencil.cuh"
#include "store.cuh"

constexpr int THREADS = 128;

template <typename Real, int Width, int Rank>
__global__ void __launch_bounds__(THREADS) interpolate(
    const Complex<Real>* __restrict__ grid, const Real* __restrict__ taps,
    const double* __restrict__ maps, const double* __restrict__ targets,
    Real* out, int form, Real floor, const Real* gains, long long share, long long first_row,
    long long length, long long inner, long long run, long long groups, long long rows, long long count,
    int abreast, int terms, long long map_stride, long long target_stride, long long first_block) {
  __shared__ Real polynomials[MOST_COEFFICIENTS];
  // The outer axes' taps are indexed in a loop, which registers cannot be.
  __shared__ Real outer[Rank > 1 ? (Rank - 1) * Width : 1][THREADS];
  if (threadIdx.x < terms * Width) polynomials[threadIdx.x] = taps[threadIdx.x];
  __syncthreads();

  const long long block = first_block + blockIdx.x, blocks_in_row = (count + THREADS - 1) / THREADS;
  const long long d = block % blocks_in_row * THREADS + threadIdx.x;
  if (d >= count) return;

  Real last[Width];  // the taps of the last axis
  Complex<Real> shift = {1, 0};
  long long corner = 0, row_size = 1, sizes[Rank] = {}, end_of_group = 0;
  const auto locate = [&](long long group) {
    const auto target = Point<double, false>::load(targets + group * target_stride, count, d);
    const double* map = maps + group * map_stride;
    corner = 0, row_size = 1, end_of_group = (group + 1) * rows;
#pragma unroll
    for (int axis = 0; axis < Rank; ++axis, map += MAP) {
      sizes[axis] = axis_size<Width>(map);
      row_size *= sizes[axis];
      corner = corner * sizes[axis] + find_taps<Real, Width>(map, target, polynomials, terms, last);
      if (axis < Rank - 1) {
#pragma unroll
        for (int j = 0; j < Width; ++j) outer[axis * Width + j][threadIdx.x] = last[j];
      }
    }
    if (form == FIELD) shift = centre_phasor<Real>(map, target);  // power does not depend on it
  };

  constexpr int LINES = Rank == 1 ? 1 : Rank == 2 ? Width : Width * Width;
  const Store<Real> store = {
      out, form, floor, gains, share, first_row, length, inner, run, groups * rows, count, abreast};
  store.for_rows(block / blocks_in_row, [&](long long row, long long place) {
    if (row >= end_of_group) locate(row / rows);
    Complex<Real> value = {};
#pragma unroll 1
    for (int line = 0; line < LINES; ++line) {
      Real weight = 1;
      long long skip = 0;
      if constexpr (Rank == 2) weight = outer[line][threadIdx.x], skip = line;
      if constexpr (Rank == 3) {
        weight = outer[line / Width][threadIdx.x] * outer[Width + line % Width][threadIdx.x];
        skip = line / Width * sizes[1] + line % Width;
      }
      const Complex<Real>* samples = grid + row * row_size + corner + skip * sizes[Rank - 1];
      Complex<Real> sum = {};
#pragma unroll
      for (int j = 0; j < Width; ++j) {
        const Complex<Real> sample = samples[j];
        sum.re = fma(last[j], sample.re, sum.re), sum.im = fma(last[j], sample.im, sum.im);
      }
      value.re = fma(weight, sum.re, value.re), value.im = fma(weight, sum.im, value.im);
    }
    store(row, place, d, value * shift);
  });
}
