// out[p, :] is the first Kept of sum_n w exp(j 2 pi c) (1, c, a, a^2, b, ab, b^2), where c, a and b
// are source n's coordinates along axes[p]. A warp takes one point, and its lanes share the sources.
#include "common.cuh"

constexpr int THREADS = 128;
constexpr int WARP = 32;

template <typename Real, int Kept>
__global__ void __launch_bounds__(THREADS) moments(
    const Real* __restrict__ sources, const Real* __restrict__ weights,
    const long long* __restrict__ row, const Real* __restrict__ axes,
    Complex<Real>* __restrict__ out, long long source_stride, long long count, long long size) {
  using P = Point<Real, false>;
  const long long p = (long long)blockIdx.x * (THREADS / WARP) + threadIdx.x / WARP;
  if (p >= count) return;  // whole warps leave together
  sources += row[p] * source_stride;
  weights += row[p] * 2 * size;
  axes += 9 * p;
  const P centre = P::load(axes, 1, 0), first = P::load(axes, 1, 3), second = P::load(axes, 1, 6);

  Complex<Real> sum[Kept] = {};
  for (long long n = threadIdx.x % WARP; n < size; n += WARP) {
    const P source = P::load(sources, size, n);
    const Real c = source.turns(centre), a = source.turns(first), b = source.turns(second);
    const Complex<Real> term = Complex<Real>{weights[n], weights[size + n]} * phasor(c);
    const Real factor[] = {1, c, a, a * a, b, a * b, b * b};
#pragma unroll
    for (int k = 0; k < Kept; ++k) {
      sum[k].re = fma(term.re, factor[k], sum[k].re);
      sum[k].im = fma(term.im, factor[k], sum[k].im);
    }
  }
#pragma unroll
  for (int k = 0; k < Kept; ++k) {
    for (int step = WARP / 2; step > 0; step /= 2) {
      sum[k].re += __shfl_down_sync(~0u, sum[k].re, step);
      sum[k].im += __shfl_down_sync(~0u, sum[k].im, step);
    }
    if (threadIdx.x % WARP == 0) out[p * Kept + k] = sum[k];
  }
}
