// Adding values into a uniform grid: the conjugate transpose of interpolate.cu, in its layouts.
//
// A block takes a run of directions, for ROWS rows. Each thread owns the samples whose indices
// leave given remainders when divided by Width, so every stencil holds exactly one of its samples,
// and no two threads of a run share one. The thread sums in registers, and adds to the grid only
// when a stencil has moved off its sample. A step of one cell does that to one thread in Width.
// Each group has `parts` grids, which its blocks take in turn.
// This is the work distribution that Romein (2012) gave for gridding in radio astronomy.
#include "common.cuh"
#include "stencil.cuh"

constexpr int THREADS = 224;  // whole warps for a stencil of 14 by 14
constexpr int ROWS = 4;
constexpr int MOST_RUNS = 8;  // into which a block's directions are cut, if a stencil has few samples

template <typename Real, int Width, int Rank>
__global__ void __launch_bounds__(THREADS) spread(
    Complex<Real>* __restrict__ grid, const Real* __restrict__ taps,
    const double* __restrict__ maps, const double* __restrict__ targets,
    const Complex<Real>* __restrict__ values, int terms, long long map_stride, long long target_stride,
    long long rows, long long count, long long parts, long long first_block) {
  constexpr int DIRECTIONS = Rank < 3 ? 128 : 64;  // what shared memory holds
  constexpr int SAMPLES = Rank == 1 ? Width : Rank == 2 ? Width * Width : Width * Width * Width;
  constexpr int RUNS = SAMPLES > THREADS ? 1 : THREADS / SAMPLES > MOST_RUNS ? MOST_RUNS : THREADS / SAMPLES;
  __shared__ Real polynomials[MOST_COEFFICIENTS];
  __shared__ Real all_taps[Rank][DIRECTIONS][Width + 1];  // an odd length avoids bank conflicts
  __shared__ int remainders[Rank][DIRECTIONS];            // of each stencil's first sample
  __shared__ long long corners[DIRECTIONS];
  __shared__ Complex<Real> shifted[ROWS][DIRECTIONS];
  if (threadIdx.x < terms * Width) polynomials[threadIdx.x] = taps[threadIdx.x];
  __syncthreads();

  const long long block = first_block + blockIdx.x;
  const long long blocks_in_row = (count + DIRECTIONS - 1) / DIRECTIONS, bands = (rows + ROWS - 1) / ROWS;
  const long long first = block % blocks_in_row * DIRECTIONS;
  const long long top = block / blocks_in_row % bands * ROWS, group = block / blocks_in_row / bands;
  const int length = min(count - first, (long long)DIRECTIONS), height = min(rows - top, (long long)ROWS);
  const double* map = maps + group * map_stride;
  long long row_size = 1, strides[Rank];
#pragma unroll
  for (int axis = Rank - 1; axis >= 0; --axis) {
    strides[axis] = row_size;
    row_size *= axis_size<Width>(map + axis * MAP);
  }
  grid += ((group * parts + block % blocks_in_row % parts) * rows + top) * row_size;
  values += (group * rows + top) * count + first;

  if (const int d = threadIdx.x; d < length) {
    const auto target = Point<double, false>::load(targets + group * target_stride, count, first + d);
    long long corner = 0;
#pragma unroll
    for (int axis = 0; axis < Rank; ++axis) {
      const long long cell = find_taps<Real, Width>(map + axis * MAP, target, polynomials, terms, all_taps[axis][d]);
      remainders[axis][d] = cell % Width;
      corner += cell * strides[axis];
    }
    corners[d] = corner;
    const Complex<Real> shift = centre_phasor<Real>(map + Rank * MAP, target);
    for (int row = 0; row < height; ++row) {
      shifted[row][d] = values[row * count + d] * Complex<Real>{shift.re, -shift.im};
    }
  }
  __syncthreads();

  for (int task = threadIdx.x; task < RUNS * SAMPLES; task += THREADS) {
    int mine[Rank], run = task;
#pragma unroll
    for (int axis = Rank - 1; axis >= 0; --axis) mine[axis] = run % Width, run /= Width;

    Complex<Real> sums[ROWS] = {};
    long long held = -1;
    const auto flush = [&] {
      if (held < 0) return;
#pragma unroll
      for (int row = 0; row < ROWS; ++row) {
        if (row < height) {
          atomicAdd(&grid[row * row_size + held].re, sums[row].re);
          atomicAdd(&grid[row * row_size + held].im, sums[row].im);
          sums[row] = {};
        }
      }
    };
    for (int d = length * run / RUNS; d < length * (run + 1) / RUNS; ++d) {
      long long sample = corners[d];
      Real weight = 1;
#pragma unroll
      for (int axis = 0; axis < Rank; ++axis) {
        int j = mine[axis] - remainders[axis][d];
        if (j < 0) j += Width;
        sample += j * strides[axis];
        weight *= all_taps[axis][d][j];
      }
      if (sample != held) flush(), held = sample;
#pragma unroll
      for (int row = 0; row < ROWS; ++row) {
        if (row < height) {
          sums[row].re = fma(weight, shifted[row][d].re, sums[row].re);
          sums[row].im = fma(weight, shifted[row][d].im, sums[row].im);
        }
      }
    }
    flush();
  }
}
