// The fused direct sum: out[g, b, d] = sum_n weights[g, b, n] exp(j 2 pi sources[g, :, n] . targets[g, :, d]).
//
// A stride of 0 shares an input between all g. gridDim.y splits the sources, and each split
// writes an `out` of its own. Sums of one tile are added up in double, outside the inner loop, so
// rounding does not grow with the number of sources.
#include "common.cuh"

constexpr int THREADS = 128;  // and sources in a tile
constexpr int EACH = 4;       // targets for each thread
constexpr int WARP = 32;
constexpr int RESIDENT = 4;   // blocks on a multiprocessor; unless told, the compiler spills to fit more

struct Range {
  long long begin, end;
};

__device__ __forceinline__ Range my_sources(long long size) {
  return {size * blockIdx.y / gridDim.y, size * (blockIdx.y + 1) / gridDim.y};
}

// A block takes THREADS * EACH targets of one row, and streams the sources through shared memory.
template <typename Real, bool Wide>
__global__ void __launch_bounds__(THREADS, RESIDENT) direct_sum(
    const double* __restrict__ sources, const Complex<Real>* __restrict__ weights,
    const double* __restrict__ targets, Complex<Real>* __restrict__ out,
    long long source_stride, long long weight_stride, long long target_stride,
    long long groups, long long rows, long long count, long long size) {
  using P = Point<Real, Wide>;
  __shared__ P tile[THREADS];
  __shared__ Complex<Real> tile_weights[THREADS];

  const long long blocks_in_row = (count + THREADS * EACH - 1) / (THREADS * EACH);
  const long long row = blockIdx.x / blocks_in_row, group = row / rows;
  const long long first = blockIdx.x % blocks_in_row * (THREADS * EACH) + threadIdx.x;
  sources += group * source_stride;
  weights += group * weight_stride + row % rows * size;
  targets += group * target_stride;
  out += (blockIdx.y * groups * rows + row) * count;

  P target[EACH];
  Complex<double> total[EACH] = {};
#pragma unroll
  for (int k = 0; k < EACH; ++k) target[k] = P::load(targets, count, min(first + k * THREADS, count - 1));

  const Range range = my_sources(size);
  for (long long left = range.begin; left < range.end; left += THREADS) {
    const int length = min(range.end - left, (long long)THREADS);
    __syncthreads();
    if (threadIdx.x < length) {
      tile[threadIdx.x] = P::load(sources, size, left + threadIdx.x);
      tile_weights[threadIdx.x] = weights[left + threadIdx.x];
    }
    __syncthreads();

    Complex<Real> sum[EACH] = {};
#pragma unroll 2
    for (int i = 0; i < length; ++i) {
      const P source = tile[i];
      const Complex<Real> weight = tile_weights[i];
#pragma unroll
      for (int k = 0; k < EACH; ++k) add_product(sum[k], weight, phasor(source.turns(target[k])));
    }
#pragma unroll
    for (int k = 0; k < EACH; ++k) total[k].re += sum[k].re, total[k].im += sum[k].im;
  }

#pragma unroll
  for (int k = 0; k < EACH; ++k) {
    if (first + k * THREADS < count) out[first + k * THREADS] = {Real(total[k].re), Real(total[k].im)};
  }
}

// For too few targets to fill a block: a warp takes one output, and its lanes share the sources.
template <typename Real, bool Wide>
__global__ void __launch_bounds__(THREADS, RESIDENT) direct_sum_few(
    const double* __restrict__ sources, const Complex<Real>* __restrict__ weights,
    const double* __restrict__ targets, Complex<Real>* __restrict__ out,
    long long source_stride, long long weight_stride, long long target_stride,
    long long groups, long long rows, long long count, long long size) {
  using P = Point<Real, Wide>;
  const long long outputs = groups * rows * count;
  const long long output = (long long)blockIdx.x * (THREADS / WARP) + threadIdx.x / WARP;
  if (output >= outputs) return;  // whole warps leave together
  const long long row = output / count, group = row / rows;
  sources += group * source_stride;
  weights += group * weight_stride + row % rows * size;
  const P target = P::load(targets + group * target_stride, count, output % count);

  Complex<double> total = {};
  const Range range = my_sources(size);
  for (long long left = range.begin + threadIdx.x % WARP; left < range.end; left += WARP * THREADS) {
    Complex<Real> sum = {};
    for (long long n = left; n < min(left + WARP * THREADS, range.end); n += WARP) {
      add_product(sum, weights[n], phasor(P::load(sources, size, n).turns(target)));
    }
    total.re += sum.re, total.im += sum.im;
  }
  for (int step = WARP / 2; step > 0; step /= 2) {
    total.re += __shfl_down_sync(~0u, total.re, step);
    total.im += __shfl_down_sync(~0u, total.im, step);
  }
  if (threadIdx.x % WARP == 0) out[blockIdx.y * outputs + output] = {Real(total.re), Real(total.im)};
}
