// Which cells of a sampled array factor can hold its highest point: a block for each row.
// peak_bounds.py derives the bounds.
#include "common.cuh"

constexpr int THREADS = 128;
constexpr int REACH = 10;
constexpr int TERMS = 12;

using Field = Complex<double>;

__device__ double dot(Field a, Field b) { return a.re * b.re + a.im * b.im; }
__device__ double magnitude(Field a) { return sqrt(dot(a, a)); }
__device__ Field horner(Field a, double t, Field b) { return {a.re * t + b.re, a.im * t + b.im}; }

__device__ double bend(const Field* at) {
  return magnitude({at[-1].re + at[1].re - 2 * at->re, at[-1].im + at[1].im - 2 * at->im});
}

__device__ double block_max(double value, double* shared) {
  __syncthreads();
  shared[threadIdx.x] = value;
  __syncthreads();
  for (int half = THREADS / 2; half; half /= 2) {
    if (threadIdx.x < half) shared[threadIdx.x] = fmax(shared[threadIdx.x], shared[threadIdx.x + half]);
    __syncthreads();
  }
  return shared[0];
}

// A power that the cell reaches between `low` and `high`, and one that it does not pass.
__device__ void refine(const Field* at, const double* table, double low, double high,
                      double& power, double& bound) {
  Field c[TERMS] = {};
  for (int tap = 0; tap <= 2 * REACH; ++tap) {
    const Field sample = at[tap - REACH];
#pragma unroll
    for (int p = 0; p < TERMS; ++p) c[p] = horner(sample, table[p * (2 * REACH + 1) + tap], c[p]);
  }

  double t = 0;
  Field a0 = c[0], a1 = c[1], a2 = c[2];
  for (int step = 0; step < 3; ++step) {
    const double slope = dot(a0, a1);
    const double concavity = slope * slope - dot(a0, a0) * (dot(a1, a1) + 2 * dot(a0, a2));
    t = fmin(fmax(t + slope * dot(a0, a0) / fmax(concavity, 1e-200), low), high);
    a0 = a1 = a2 = {0, 0};
#pragma unroll
    for (int p = TERMS - 1; p >= 0; --p) {
      a2 = horner(a2, t, a1), a1 = horner(a1, t, a0), a0 = horner(a0, t, c[p]);
    }
  }

  Field third = {0, 0};
#pragma unroll
  for (int p = 3; p < TERMS; ++p) {
    const double factor = p * (p - 1) * (p - 2) / 6.0 / (1 << (p - 3));
    third = horner({fabs(c[p].re), fabs(c[p].im)}, factor, third);
  }
  low -= t, high -= t;
  const double far = fmax(-low, high), rest = magnitude(third) * far;
  const double most = magnitude(a0) + far * (magnitude(a1) + far * magnitude(a2));
  const double p1 = 2 * dot(a0, a1);
  const double q = dot(a1, a1) + 2 * dot(a0, a2) + far * (2 * fabs(dot(a1, a2)) + far * dot(a2, a2)) +
                   rest * (2 * most + rest * far * far);
  const double vertex = fmin(fmax(p1 / fmax(-2 * q, 1e-200), low), high);
  power = dot(a0, a0);
  bound = power + fmax(fmax(low * (p1 + q * low), high * (p1 + q * high)), vertex * (p1 + q * vertex));
}

template <typename Real>
__global__ void __launch_bounds__(THREADS) peak_bounds(
    const Complex<Real>* __restrict__ samples, const double* __restrict__ table,
    const double* __restrict__ scale, const long long* __restrict__ skipped,
    const double* __restrict__ noise, double* __restrict__ bounds, int* __restrict__ keep,
    long long rows, long long width, double sag, double slack) {
  __shared__ double shared[THREADS];
  const long long row = blockIdx.x, origin = row * width + width / 2;
  const long long last = (long long)ceil(scale[row] - 0.5), first = (long long)threadIdx.x - last;
  const long long gap_low = skipped[row], gap_high = skipped[rows + row];
  samples += origin, bounds += origin, keep += origin;

  double best = 0;
  for (long long k = first; k < last; k += THREADS) {
    if (k > -last && (k < gap_low || k > gap_high)) best = fmax(best, magnitude(samples[k]));
  }
  double least = block_max(best, shared) * (1 - fabs(slack)) - noise[row];

  long long winner = 0;
  best = -1;
  for (long long k = first; k <= last; k += THREADS) {
    const Field* at = samples + k;
    bounds[k] = -1;
    if (k >= gap_low && k <= gap_high) continue;
    double size = magnitude(*at), power;
    // The axis cuts a lobe anywhere, so its neighbours bound the last cell.
    if (k == last || k == -last) size = fmax(size, fmax(magnitude(at[-1]), magnitude(at[1])));
    if (size + sag * fmax(bend(at), fmax(bend(at - 1), bend(at + 1))) < least) continue;
    refine(at, table, fmax(-0.5, -scale[row] - k), fmin(0.5, scale[row] - k), power, bounds[k]);
    if (power > best) best = power, winner = k;
  }

  const double highest = block_max(best, shared);
  if (highest < 0) return;
  if (best == highest) keep[winner] = 1;
  least = fmax(0.0, sqrt(highest) * (1 - slack) - (slack > 0 ? noise[row] : 0));
  for (long long k = first; k <= last; k += THREADS) {
    if (bounds[k] >= least * least) keep[k] = 1;
  }
}
