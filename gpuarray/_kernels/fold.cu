// Sums and maxima along one axis of a block of powers, and dividing each row by its peak.

constexpr int THREADS = 256;

enum Kind { SUM, MAX, PEAK };  // a NaN makes MAX NaN, and PEAK passes over it

template <typename Real>
__device__ __forceinline__ Real larger(int kind, Real a, Real b) {
  return kind == PEAK ? fmax(a, b) : a > b || a != a ? a : b;
}

__device__ __forceinline__ double combine(int kind, double a, double b) {
  return kind == SUM ? a + b : larger(kind, a, b);
}

// values (outer, length, inner) to totals (outer, gridDim.y, inner); gridDim.y splits the axis.
// A block takes `width` neighbouring columns, a power of two, and its threads share their length.
template <typename Real>
__global__ void __launch_bounds__(THREADS) fold(
    const Real* __restrict__ values, double* __restrict__ totals, int kind, int add,
    long long length, long long inner, int width) {
  __shared__ double partial[THREADS];
  const long long blocks_in_row = (inner + width - 1) / width, outer = blockIdx.x / blocks_in_row;
  const long long column = blockIdx.x % blocks_in_row * width + threadIdx.x % width;
  const long long end = column < inner ? length * (blockIdx.y + 1) / gridDim.y : 0;

  double sum = 0;
  Real most = __int_as_float(0xff800000);  // -inf
  for (long long k = length * blockIdx.y / gridDim.y + threadIdx.x / width; k < end; k += THREADS / width) {
    const Real value = values[(outer * length + k) * inner + column];
    if (kind == SUM) sum += value;
    else most = larger(kind, most, value);
  }
  double total = kind == SUM ? sum : most;
  for (int half = THREADS / 2; half >= width; half /= 2) {
    if (threadIdx.x >= half && threadIdx.x < 2 * half) partial[threadIdx.x] = total;
    __syncthreads();
    if (threadIdx.x < half) total = combine(kind, total, partial[threadIdx.x + half]);
  }
  if (threadIdx.x < width && column < inner) {
    double& result = totals[(outer * gridDim.y + blockIdx.y) * inner + column];
    result = add ? combine(kind, result, total) : total;
  }
}

// `rows` has `size` values in rows of `count`. One with no field at all is left as it is.
template <typename Real>
__global__ void __launch_bounds__(THREADS) normalize(
    Real* __restrict__ rows, const double* __restrict__ peaks, int db, Real floor,
    long long size, long long count) {
  const long long i = (long long)blockIdx.x * THREADS + threadIdx.x;
  if (i >= size) return;
  const Real peak = peaks[i / count];
  const Real value = db ? rows[i] - (isinf(peak) ? 0 : peak) : rows[i] / (peak > 0 ? peak : 1);
  rows[i] = value < floor ? floor : value;  // NaN stays
}
