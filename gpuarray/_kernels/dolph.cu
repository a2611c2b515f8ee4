// Dolph-Chebyshev weights, by the series that tapers/_chebyshev.py gives. Always summed in double.

constexpr int THREADS = 128;
constexpr int PEAK = 0, EDGE = 1, SUM = 2, POWER = 3;  // as in dolph.py

// The weight k places from the end of a line of m + 1, over the end weight.
__device__ double weight(double m, double t, double k) {
  if (k == 0) return 1;
  double term = m * t, total = term;
  for (double j = 1; term > 0x1p-55 * total; ++j) {  // the term is exactly zero at j = k
    term *= t * ((k - j) * (m - k - j)) / (j * (j + 1));
    total += term;
  }
  return total;
}

// Each row's t and largest weight, and in parts[row, :], pieces of the sum that normalises it.
// `levels` holds acosh(R), or the level in decibels if `in_db`. A stride of 0 shares an input.
template <typename Real>
__global__ void __launch_bounds__(THREADS) dolph_scales(
    const double* __restrict__ counts, const double* __restrict__ levels,
    Real* __restrict__ scales, Real* __restrict__ parts, long long count_stride,
    long long level_stride, long long rows, long long pieces, int in_db, int normalize) {
  const long long thread = (long long)blockIdx.x * THREADS + threadIdx.x;
  const long long row = thread / pieces, piece = thread % pieces;
  if (row >= rows) return;

  const double n = counts[row * count_stride], m = fmax(n - 1, 1.0), centre = floor(0.5 * (n - 1));
  double growth = levels[row * level_stride];
  if (in_db) {
    const double log_ratio = growth * 0.11512925464970229;  // ln(10) / 20
    growth = log_ratio + log1p(sqrt(-expm1(-2 * log_ratio)));
  }
  const double root = tanh(growth / m), t = root * root;
  // Every term rises towards the centre, so the largest weight is there or at the end.
  const double peak = fmax(weight(m, t, centre), 1.0);
  if (piece == 0) scales[2 * row] = t, scales[2 * row + 1] = peak;

  double total = 0;
  if (normalize == SUM || normalize == POWER) {
    for (double k = piece; k <= centre; k += pieces) {
      const double w = weight(m, t, k) / peak;  // so that its square cannot overflow
      total += fmin(n - 2 * k, 2.0) * (normalize == POWER ? w * w : w);
    }
  }
  parts[thread] = total;
}

// out[row, :], normalised and padded with zeros. A thread stores one weight and its mirror image.
template <typename Real>
__global__ void __launch_bounds__(THREADS) dolph_weights(
    const double* __restrict__ counts, const double* __restrict__ scales,
    const double* __restrict__ totals, Real* __restrict__ out, long long count_stride,
    long long rows, long long width, int normalize) {
  const long long thread = (long long)blockIdx.x * THREADS + threadIdx.x, half = (width + 1) / 2;
  const long long row = thread / half, k = thread % half;
  if (row >= rows) return;

  const long long n = counts[row * count_stride];
  out += row * width;
  if (2 * k >= n) {  // the threads beyond the centre share the padding
    for (long long i = n + k - (n + 1) / 2; i < width; i += half - (n + 1) / 2) out[i] = 0;
    return;
  }
  if (k == 0 && (n + 1) / 2 == half && n < width) out[n] = 0;  // no thread is beyond it

  const double peak = scales[2 * row + 1];
  double w = fmin(weight(fmax(n - 1.0, 1.0), scales[2 * row], k), peak);
  if (normalize != EDGE) w /= peak;
  if (normalize == SUM) w /= totals[row];
  if (normalize == POWER) w /= sqrt(totals[row]);
  out[k] = out[n - 1 - k] = Real(w);
}
