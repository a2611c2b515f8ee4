// out[g, b, i] = x[g, b, i] * y[g, b, i % period]. A stride of 0 shares an input along that axis,
// and x may be `out` itself.
#include "common.cuh"

constexpr int THREADS = 256;

template <typename Real>
__global__ void __launch_bounds__(THREADS) multiply(
    const Complex<Real>* x, const Complex<Real>* __restrict__ y, Complex<Real>* out,
    long long x_group, long long x_row, long long y_group, long long y_row,
    long long rows, long long count, long long period, long long size) {
  const long long place = (long long)blockIdx.x * THREADS + threadIdx.x;
  if (place >= size) return;
  const long long i = place % count, b = place / count % rows, g = place / count / rows;
  out[place] = x[g * x_group + b * x_row + i] * y[g * y_group + b * y_row + i % period];
}
