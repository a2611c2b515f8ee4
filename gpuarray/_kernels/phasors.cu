// out[g, i, k] = exp(j 2 pi rows[g, :, i] . columns[g, :, k]). A stride of 0 shares an input.
#include "common.cuh"

constexpr int THREADS = 128;
constexpr int EACH = 8;  // rows for each thread; neighbouring threads take neighbouring columns

template <typename Real>
__global__ void __launch_bounds__(THREADS) phasors(
    const double* __restrict__ rows, const double* __restrict__ columns,
    Complex<Real>* __restrict__ out, long long row_stride, long long column_stride,
    long long groups, long long height, long long count) {
  using P = Point<Real, true>;
  const long long thread = (long long)blockIdx.x * THREADS + threadIdx.x;
  const long long bands = (height + EACH - 1) / EACH;
  const long long k = thread % count, top = thread / count % bands * EACH, group = thread / count / bands;
  if (group >= groups) return;

  const P column = P::load(columns + group * column_stride, count, k);
  for (long long i = top; i < min(top + EACH, height); ++i) {
    const P row = P::load(rows + group * row_stride, height, i);
    out[(group * height + i) * count + k] = phasor(row.turns(column));
  }
}
