// Power or decibels from a block of fields, for the methods whose last step is a library's.
#include "common.cuh"
#include "store.cuh"

constexpr int THREADS = 256;

// `field` has `size` values in rows of `width`, which go to the columns from `left` on.
template <typename Real>
__global__ void __launch_bounds__(THREADS) store_power(
    const Complex<Real>* __restrict__ field,
    Real* out, int form, Real floor, const Real* gains, long long share, long long first_row,
    long long size, long long width, long long left, long long count) {
  const Store<Real> store = {out, form, floor, gains, share, first_row, count};
  const long long i = (long long)blockIdx.x * THREADS + threadIdx.x;
  if (i < size) store(i / width, left + i % width, field[i]);
}
