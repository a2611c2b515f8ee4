// Sums over pairs of opposite elements. folded.py has the formulas and the layouts.
#include "common.cuh"
#include "store.cuh"

constexpr int THREADS = 128, WARP = 32;
constexpr int ROWS = 16;   // lines of coefficients that share each phasor
constexpr int DEPTH = 32;  // pairs that are loaded at once
enum Symmetry { REAL = 1, EVEN = 2 };

__device__ __forceinline__ double warp_sum(double value) {
  for (int step = WARP / 2; step; step /= 2) value += __shfl_xor_sync(~0u, value, step);
  return value;
}

// A warp takes each row. A thread reads back only the coefficients that it wrote.
template <typename Real>
__global__ void __launch_bounds__(THREADS) fold_weights(
    const Complex<Real>* __restrict__ weights, const long long* __restrict__ members,
    const double* __restrict__ shares, int lines, Real* coefficients, Complex<Real>* __restrict__ turns,
    int* __restrict__ symmetries, long long rows, long long size, long long across, long long count,
    double negligible) {
  const long long row = ((long long)blockIdx.x * THREADS + threadIdx.x) / WARP;
  if (row >= rows) return;
  const int lane = threadIdx.x % WARP, each = lines > 1 ? 4 : 2;  // coefficients of a site
  weights += row * size;
  coefficients += row * lines * 4 * count;
  const auto place = [&](long long site, int k) {
    return coefficients + (site / count * 2 + k / 2) * 4 * count + k % 2 * count + site % count;
  };

  double total = 0, most = 0;
  Complex<double> largest = {1, 0};
  for (long long site = lane; site < across * count; site += WARP) {
    Complex<double> w[4];
#pragma unroll
    for (int k = 0; k < 4; ++k) {
      const long long n = members[4 * site + k];
      w[k] = {n < 0 ? 0 : shares[site] * weights[n].re, n < 0 ? 0 : shares[site] * weights[n].im};
      total += fmax(fabs(w[k].re), fabs(w[k].im));
    }
    const Complex<double> a = {w[0].re + w[1].re, w[0].im + w[1].im}, b = {w[0].re - w[1].re, w[0].im - w[1].im};
    const Complex<double> c = {w[2].re + w[3].re, w[2].im + w[3].im}, d = {w[2].re - w[3].re, w[2].im - w[3].im};
    const Complex<double> folded[4] = {
        {a.re + c.re, a.im + c.im}, {-(b.im + d.im), b.re + d.re}, {c.im - a.im, a.re - c.re}, {d.re - b.re, d.im - b.im}};
#pragma unroll
    for (int k = 0; k < 4; ++k) {
      if (k >= each) continue;
      place(site, k)[0] = folded[k].re, place(site, k)[2 * count] = folded[k].im;
      const double measure = fabs(folded[k].re) + fabs(folded[k].im);
      if (measure > most) most = measure, largest = folded[k];
    }
  }
  for (int step = WARP / 2; step; step /= 2) {  // of two that tie, both lanes keep the lower one's
    const double other = __shfl_xor_sync(~0u, most, step);
    const double re = __shfl_xor_sync(~0u, largest.re, step), im = __shfl_xor_sync(~0u, largest.im, step);
    if (other > most || (other == most && lane & step)) most = other, largest = {re, im};
  }
  if (most > 0) largest = {largest.re / most, largest.im / most};
  const double length = sqrt(largest.re * largest.re + largest.im * largest.im);
  const Complex<double> back = {largest.re / length, -largest.im / length};

  double imaginary = 0, odd = 0;
  for (long long site = lane; site < across * count; site += WARP) {
    for (int k = 0; k < each; ++k) {
      Real* at = place(site, k);
      const Complex<double> z = Complex<double>{at[0], at[2 * count]} * back;
      at[0] = z.re, at[2 * count] = z.im;
      imaginary += fabs(z.im);
      if (k % 2) odd += fabs(z.re) + fabs(z.im);
    }
  }
  const double allowed = negligible * warp_sum(total);
  const int symmetry = (warp_sum(imaginary) <= allowed) * REAL + (warp_sum(odd) <= allowed) * EVEN;
  if (lane == 0) turns[row] = {Real(back.re), Real(-back.im)}, symmetries[row] = symmetry;
}

// A block takes ROWS lines of one group, and a thread one target. It skips what all those lines lack.
template <typename Real>
__global__ void __launch_bounds__(THREADS) folded_sum(
    const Real* __restrict__ coefficients, const Complex<Real>* __restrict__ turns,
    const int* __restrict__ symmetries, const Complex<Real>* __restrict__ shifts,
    const double* __restrict__ sources, const double* __restrict__ targets,
    Real* out, int form, Real floor, const Real* gains, long long share, long long first_row,
    long long length, long long inner, long long run,
    long long shift_stride, long long source_stride, long long target_stride,
    long long rows, long long height, long long width, long long pairs, long long first_block) {
  using P = Point<Real, true>;
  __shared__ P offsets[DEPTH];
  __shared__ alignas(16) Real tile[DEPTH][4][ROWS];  // of cos and of sin: the real parts, then the imaginary

  const long long lines = rows * height, bands = (lines + ROWS - 1) / ROWS, in_band = (width + THREADS - 1) / THREADS;
  const long long block = first_block + blockIdx.x, group = block / in_band / bands;
  const long long top = block / in_band % bands * ROWS, column = block % in_band * THREADS + threadIdx.x;
  const int used = min(lines - top, (long long)ROWS);
  coefficients += (group * lines + top) * 4 * pairs;
  sources += group * source_stride;
  const P target = P::load(targets + group * target_stride, width, min(column, width - 1));
  int symmetry = REAL | EVEN;
  for (long long row = top / height; row <= (top + used - 1) / height; ++row) symmetry &= symmetries[group * rows + row];

  Real re[ROWS] = {}, im[ROWS] = {};
  for (long long first = 0; first < pairs; first += DEPTH) {
    const int depth = min(pairs - first, (long long)DEPTH);
    __syncthreads();
    if (threadIdx.x < depth) offsets[threadIdx.x] = P::load(sources, pairs + 1, first + threadIdx.x);
    for (int i = threadIdx.x; i < 4 * ROWS * DEPTH; i += THREADS) {
      const int p = i % DEPTH, part = i / DEPTH;
      tile[p][part % 4][part / 4] = p < depth && part / 4 < used ? coefficients[part * pairs + first + p] : 0;
    }
    __syncthreads();
    for (int p = 0; p < depth; ++p) {
      const Complex<Real> z = phasor(offsets[p].turns(target));
      const auto add = [&](Real* sums, int part, Real factor) {
#pragma unroll
        for (int r = 0; r < ROWS; ++r) sums[r] = fma(tile[p][part][r], factor, sums[r]);
      };
      add(re, 0, z.re);
      if (!(symmetry & EVEN)) add(re, 1, z.im);
      if (!(symmetry & REAL)) add(im, 2, z.re);
      if (!symmetry) add(im, 3, z.im);
    }
  }
  if (column >= width) return;

  const Store<Real> store = {out, form, floor, gains, share, first_row, length, inner, run, 0, height * width};
  const Complex<Real> centre = phasor(P::load(sources, pairs + 1, pairs).turns(target));
  long long row = group * rows + top / height, line = top % height;
#pragma unroll
  for (int r = 0; r < ROWS; ++r) {
    if (r >= used) continue;
    Complex<Real> sum = {re[r], im[r]};
    if (form == FIELD) sum = sum * centre * (turns[row] * shifts[group * shift_stride + line]);
    store(row, row, line * width + column, sum);
    if (++line == height) line = 0, ++row;
  }
}
