// The dot products of rows, sum_k a_k b_k, or sum_k s_(k/2) a_k b_k where the rows hold the parts
// of complex numbers that each have a share s.
//
// A warp takes one row. gridDim.y deals a long row out between warps, which write partial sums.

constexpr int THREADS = 128;
constexpr int WARP = 32;

template <typename Real>
__global__ void __launch_bounds__(THREADS) row_dots(
    const Real* __restrict__ a, const Real* __restrict__ b, const Real* __restrict__ shares,
    Real* __restrict__ out, long long a_stride, long long b_stride, long long share_stride,
    int has_shares, long long groups, long long rows, long long size) {
  const long long task = (long long)blockIdx.x * (THREADS / WARP) + threadIdx.x / WARP;
  if (task >= groups * rows) return;
  const long long group = task / rows, row = task % rows;
  a += group * a_stride + row * size;
  b += group * b_stride + row * size;
  shares += group * share_stride;

  const int lane = threadIdx.x % WARP;
  Real total = 0;
#pragma unroll 4
  for (long long k = (long long)blockIdx.y * WARP + lane; k < size; k += (long long)gridDim.y * WARP)
    total = fma(has_shares ? a[k] * shares[k / 2] : a[k], b[k], total);

  for (int step = WARP / 2; step > 0; step /= 2) total += __shfl_down_sync(~0u, total, step);
  if (lane == 0) out[task * gridDim.y + blockIdx.y] = total;
}

// Sets *found if any factor * a_i > b_i. The array a is repeated if it is the shorter.
template <typename Real>
__global__ void any_exceeds(const Real* __restrict__ a, const Real* __restrict__ b, int* found,
                            double factor, long long period, long long count) {
  const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (i < count && factor * a[i % period] > b[i]) atomicOr(found, 1);
}
