// The pair sum: sum_mn w_m conj(w_n) sin(2 pi d) / d, where d = |r_m - r_n|.
//
// A block holds one tile of elements in registers, and streams that tile and the later ones through
// shared memory; the later ones count twice, for the pairs that are their mirror images.
// gridDim.y deals those tiles out between blocks, and each warp writes a partial sum of its own.
#include "common.cuh"

constexpr int THREADS = 64;
constexpr int EACH = 4;  // elements for each thread
constexpr int TILE = THREADS * EACH;
constexpr int WARP = 32;

// Added to the squared distance, so that an element's pair with itself needs no branch.
constexpr float APART = 1e-30f;

__device__ __forceinline__ double squared_distance(const Point<double, false>& a,
                                                   const Point<double, false>& b) {
  const double x = a.x - b.x, y = a.y - b.y, z = a.z - b.z;
  return fma(z, z, fma(y, y, fma(x, x, double(APART))));
}

// Pairs of floats keep the distance between neighbours accurate far from the centre.
__device__ __forceinline__ float squared_distance(const Point<float, true>& a,
                                                  const Point<float, true>& b) {
  float sum = APART;
#pragma unroll
  for (int axis = 0; axis < 3; ++axis) {
    const float d = (a.high[axis] - b.high[axis]) + (a.low[axis] - b.low[axis]);
    sum = fmaf(d, d, sum);
  }
  return sum;
}

__device__ __forceinline__ double sinc(double square) {
  const double inverse = rsqrt(square);
  return phasor(square * inverse).im * inverse;
}

// The hardware's sine has an absolute error, which a small distance would magnify: there, Taylor.
__device__ __forceinline__ float sinc(float square) {
  const float inverse = rsqrtf(square);
  const float series = fmaf(fmaf(fmaf(-76.70586f, square, 81.60525f), square, -41.341702f), square, 6.2831853f);
  return square < 0.01f ? series : phasor(square * inverse).im * inverse;
}

template <typename Real>
__global__ void __launch_bounds__(THREADS) pair_sum(
    const double* __restrict__ points, const Complex<Real>* __restrict__ weights,
    double* __restrict__ out, long long weight_stride, long long rows, long long size,
    long long first_block) {
  using P = Point<Real, sizeof(Real) == sizeof(float)>;
  __shared__ P tile[TILE];
  __shared__ Complex<Real> tile_weights[TILE];

  const long long tiles = (size + TILE - 1) / TILE;
  const long long task = first_block + blockIdx.x, row = task / tiles, group = row / rows;
  const long long first = task % tiles * TILE;
  points += group * 3 * size;
  weights += group * weight_stride + row % rows * size;

  P own[EACH];
  Complex<Real> own_weights[EACH] = {};
#pragma unroll
  for (int k = 0; k < EACH; ++k) {
    const long long n = first + k * THREADS + threadIdx.x;
    own[k] = P::load(points, size, min(n, size - 1));
    if (n < size) own_weights[k] = weights[n];
  }

  double total = 0;
  for (long long left = first + (long long)blockIdx.y * TILE; left < size; left += (long long)gridDim.y * TILE) {
    const int length = min(size - left, (long long)TILE);
    __syncthreads();
    for (int i = threadIdx.x; i < length; i += THREADS) {
      tile[i] = P::load(points, size, left + i);
      tile_weights[i] = weights[left + i];
    }
    __syncthreads();

    Complex<Real> sum[EACH] = {};
#pragma unroll 2
    for (int i = 0; i < length; ++i) {
      const P other = tile[i];
      const Complex<Real> weight = tile_weights[i];
#pragma unroll
      for (int k = 0; k < EACH; ++k) {
        const Real c = sinc(squared_distance(own[k], other));
        sum[k].re = fma(c, weight.re, sum[k].re), sum[k].im = fma(c, weight.im, sum[k].im);
      }
    }
    Real part = 0;
#pragma unroll
    for (int k = 0; k < EACH; ++k) part += sum[k].re * own_weights[k].re + sum[k].im * own_weights[k].im;
    total += left == first ? part : 2 * part;
  }

  for (int step = WARP / 2; step > 0; step /= 2) total += __shfl_down_sync(~0u, total, step);
  const long long block = task * gridDim.y + blockIdx.y;
  if (threadIdx.x % WARP == 0) out[block * (THREADS / WARP) + threadIdx.x / WARP] = total;
}

// The table of sin(2 pi d) / (2 pi d), where d = |a_i - b_k|, with one thread for each entry.
// Rows from `mirrored` on count twice.
template <typename Real>
__global__ void sinc_table(
    const double* __restrict__ a, const double* __restrict__ b, Real* __restrict__ out,
    long long groups, long long rows, long long columns, long long mirrored) {
  using P = Point<Real, false>;
  const long long entry = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (entry >= groups * rows * columns) return;
  const long long group = entry / (rows * columns), row = entry / columns % rows;
  const P first = P::load(a + group * 3 * rows, rows, row);
  const P second = P::load(b + group * 3 * columns, columns, entry % columns);
  const Real value = sinc(squared_distance(first, second)) / 6.283185307179586;
  out[entry] = row < mirrored ? value : 2 * value;
}
