// out[g, i, k] = exp(j 2 pi rows[g, :, i] . columns[g, :, k]). A stride of 0 shares an input.
//
// A block takes `tall` rows by `across` columns of one group. Neighbouring threads take
// neighbouring columns, and the rows go through shared memory, so that each is converted once.
#include "common.cuh"

constexpr int THREADS = 128;  // the most that `tall` may be, and a multiple of `across`

template <typename Real>
__global__ void __launch_bounds__(THREADS) phasors(
    const double* __restrict__ rows, const double* __restrict__ columns,
    Complex<Real>* __restrict__ out, long long row_stride, long long column_stride,
    long long height, long long count, int tall, int across, long long first_block) {
  using P = Point<Real, true>;
  __shared__ P tile[THREADS];
  const long long block = first_block + blockIdx.x;
  const long long blocks_in_band = (count + across - 1) / across, bands = (height + tall - 1) / tall;
  const long long k = block % blocks_in_band * across + threadIdx.x % across;
  const long long top = block / blocks_in_band % bands * tall, group = block / blocks_in_band / bands;
  const int length = min(height - top, (long long)tall);
  if (threadIdx.x < length) tile[threadIdx.x] = P::load(rows + group * row_stride, height, top + threadIdx.x);
  __syncthreads();
  if (k >= count) return;

  const P column = P::load(columns + group * column_stride, count, k);
  out += (group * height + top) * count + k;
  for (int i = threadIdx.x / across; i < length; i += THREADS / across) {
    out[i * count] = phasor(tile[i].turns(column));
  }
}
