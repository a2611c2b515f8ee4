// Power, decibels or totals from a block of fields, for the methods whose last step is a library's.
#include "common.cuh"
#include "store.cuh"

constexpr int THREADS = 256;

// `field` has rows of `width`, which go to the columns from `left` on. A thread takes one column of
// one band, and there are `size` of those.
template <typename Real>
__global__ void __launch_bounds__(THREADS) store_power(
    const Complex<Real>* __restrict__ field,
    Real* out, int form, Real floor, const Real* gains, long long share, long long first_row,
    long long length, long long inner, long long run, long long rows, long long count,
    long long size, long long width, long long left) {
  const Store<Real> store = {out, form, floor, gains, share, first_row, length, inner, run, rows, count};
  const long long i = (long long)blockIdx.x * THREADS + threadIdx.x;
  if (i >= size) return;
  const long long column = i % width;
  store.for_rows(i / width, [&](long long row, long long place) {
    store(row, place, left + column, field[row * width + column]);
  });
}
