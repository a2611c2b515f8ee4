// The fused direct sum: out[g, b, d] = sum_n weights[g, b, n] exp(j 2 pi sources[g, :, n] . targets[g, :, d]).
//
// A stride of 0 shares an input between all g. gridDim.y splits the sources, and each split
// writes an `out` of its own. A last launch, with no sources, adds up those `parts` and stores the
// sums, so a split compiles no other kernel. Sums of one tile are added up in double, outside the
// inner loop, so rounding does not grow with the number of sources.
//
// A long job takes several launches. Each starts at block `first_block`, and is given `size`
// sources, which go with the weights from `first_weight` on in rows of `pitch`. A launch whose
// `first_weight` is not 0 adds to `out`, whose form must then be FIELD, as it must with splits.
#include "common.cuh"
#include "store.cuh"

constexpr int THREADS = 128;  // and sources in a tile
constexpr int EACH = 4;       // targets for each thread
constexpr int WARP = 32;
constexpr int RESIDENT = 4;   // blocks on a multiprocessor; unless told, the compiler spills to fit more
constexpr int STEPS = 256;    // in a turn, for the table of phasors in double

struct Range {
  long long begin, end;
};

__device__ __forceinline__ Range my_sources(long long size) {
  return {size * blockIdx.y / gridDim.y, size * (blockIdx.y + 1) / gridDim.y};
}

template <typename Real>
__device__ __forceinline__ void finish(
    const Store<Real>& store, long long row, long long place, long long d, Complex<double> total, bool add) {
  place += blockIdx.y * store.rows;
  if (add) total.re += store.field(place, d).re, total.im += store.field(place, d).im;
  store(row, place, d, {Real(total.re), Real(total.im)});
}

// Adds one output of every `step`-th part, from `first` on.
template <typename Real>
__device__ __forceinline__ void add_parts(
    Complex<double>& total, const Store<Real>& store, long long row, long long d,
    const Complex<Real>* parts, int splits, int first = 0, int step = 1) {
#pragma unroll 4
  for (int split = first; split < splits; split += step) {
    const Complex<Real> part = parts[(split * store.rows + row) * store.count + d];
    total.re += part.re, total.im += part.im;
  }
}

// One term of the sum. Each precision keeps the phase in the unit that is quickest to reduce, in
// which one turn is TURN, and `weigh` puts a weight in the form that `add` takes.
//
// In single precision a term is |w| exp(j (arg w + 2 pi s.t)). With the weight's phase as the start
// of the dot product, applying the weight takes two operations and not four.
template <typename Real, bool Wide>
struct Term {
  using P = Point<float, Wide>;
  struct alignas(8) Weight { float magnitude, phase; };
  // The hardware's sine takes radians. Their turn is a float, so whole turns come off exactly.
  static constexpr float TURN = Wide ? 1 : 6.2831853071795865f;

  __device__ static Weight weigh(Complex<float> w) {
    return {hypotf(w.re, w.im), atan2f(w.im, w.re) * (TURN / 6.2831853071795865f)};
  }
  __device__ static void add(Complex<float>& sum, Weight w, const P& source, const P& target, const void*) {
    const float phase = source.turns(target, w.phase);
    Complex<float> z;
    if constexpr (Wide) {
      z = phasor(phase);
    } else {
      const float turns = __fadd_rn(fmaf(phase, 1 / TURN, ROUNDER), -ROUNDER);
      __sincosf(fmaf(turns, -TURN, phase), &z.im, &z.re);
    }
    sum.re = fmaf(w.magnitude, z.re, sum.re), sum.im = fmaf(w.magnitude, z.im, sum.im);
  }
};

// In double the weight stays as it is, as rounding its phase would raise the floor of deep nulls.
// The phase is in steps of a table. What is left, x, is at most half a step, and
// exp(jx) = cos x (1 + j tan x). The two polynomials are good to 2e-16 together.
template <>
struct Term<double, false> {
  using P = Point<double, false>;
  using Weight = Complex<double>;
  static constexpr double TURN = STEPS;

  __device__ static Weight weigh(Weight w) { return w; }
  __device__ static void add(Complex<double>& sum, Weight w, const P& source, const P& target, const Weight* table) {
    const double phase = source.turns(target), r = phase - rint(phase), q = r * r;
    const Complex<double> z = w * table[__double2ll_rn(phase) & (STEPS - 1)];
    const double cosine = fma(fma(1.5119775255043735e-8, q, -3.0119642336491777e-4), q, 1.0);
    const double tangent = r * fma(fma(1.1876212568900225e-9, q, 4.928314942717745e-6), q, 0.0245436926061704);
    sum.re = fma(cosine, fma(-z.im, tangent, z.re), sum.re);
    sum.im = fma(cosine, fma(z.re, tangent, z.im), sum.im);
  }
};

// A block takes THREADS * EACH targets of a row at a time, and streams the sources through shared memory.
template <typename Real, bool Wide>
__global__ void __launch_bounds__(THREADS, RESIDENT) direct_sum(
    const double* __restrict__ sources, const Complex<Real>* __restrict__ weights,
    const double* __restrict__ targets,
    Real* out, int form, Real floor, const Real* gains, long long share, long long first_row,
    long long length, long long inner, long long run,
    long long source_stride, long long weight_stride, long long target_stride,
    long long groups, long long rows, long long count, long long size,
    long long pitch, long long first_weight, long long first_block,
    const Complex<Real>* parts, int splits) {
  using P = Point<Real, Wide>;
  using T = Term<Real, Wide>;
  constexpr bool TABLED = sizeof(Real) == sizeof(double);
  __shared__ P tile[THREADS];
  __shared__ typename T::Weight tile_weights[THREADS];
  __shared__ Complex<Real> table[TABLED ? STEPS : 1];
  if constexpr (TABLED) {
    for (int i = threadIdx.x; i < STEPS; i += THREADS) sincospi(2.0 * i / STEPS, &table[i].im, &table[i].re);
  }

  const long long block = first_block + blockIdx.x;
  const long long blocks_in_row = (count + THREADS * EACH - 1) / (THREADS * EACH);
  const long long first = block % blocks_in_row * (THREADS * EACH) + threadIdx.x;
  const Store<Real> store = {out, form, floor, gains, share, first_row, length, inner, run, groups * rows, count};
  store.for_rows(block / blocks_in_row, [&](long long row, long long place) {
    const long long group = row / rows;
    const double* own_sources = sources + group * source_stride;
    const Complex<Real>* own_weights = weights + group * weight_stride + row % rows * pitch + first_weight;

    P target[EACH];
    Complex<double> total[EACH] = {};
#pragma unroll
    for (int k = 0; k < EACH; ++k) {
      target[k] = P::load(targets + group * target_stride, count, min(first + k * THREADS, count - 1));
    }

    const Range range = my_sources(size);
    for (long long left = range.begin; left < range.end; left += THREADS) {
      const int filled = min(range.end - left, (long long)THREADS);
      __syncthreads();
      if (threadIdx.x < filled) {
        tile[threadIdx.x] = P::load(own_sources, size, left + threadIdx.x, T::TURN);
        tile_weights[threadIdx.x] = T::weigh(own_weights[left + threadIdx.x]);
      }
      __syncthreads();

      Complex<Real> sum[EACH] = {};
#pragma unroll 4
      for (int i = 0; i < filled; ++i) {
        const P source = tile[i];
        const auto weight = tile_weights[i];
#pragma unroll
        for (int k = 0; k < EACH; ++k) T::add(sum[k], weight, source, target[k], table);
      }
#pragma unroll
      for (int k = 0; k < EACH; ++k) total[k].re += sum[k].re, total[k].im += sum[k].im;
    }

#pragma unroll
    for (int k = 0; k < EACH; ++k) {
      const long long d = first + k * THREADS;
      if (d >= count) break;
      add_parts(total[k], store, row, d, parts, splits);
      finish(store, row, place, d, total[k], first_weight > 0);
    }
  });
}

// Coordinates (groups, 3, size) as floats (groups, 3 or 6, size), for direct_sum_few. It reads a
// source for every term, and most cards are too slow at doubles to convert one each time.
template <typename Real, bool Wide>
__global__ void __launch_bounds__(THREADS) split_points(
    const double* __restrict__ points, Real* __restrict__ out, long long groups, long long size) {
  using P = Point<Real, Wide>;
  const long long thread = (long long)blockIdx.x * THREADS + threadIdx.x;
  const long long group = thread / size, i = thread % size;
  if (group < groups) P::load(points + group * 3 * size, size, i).write(out + group * P::PLANES * size, size, i);
}

// For too few targets to fill a block: a warp takes one output at a time, and its lanes share the sources.
template <typename Real, bool Wide>
__global__ void __launch_bounds__(THREADS, RESIDENT) direct_sum_few(
    const Real* __restrict__ sources, const Complex<Real>* __restrict__ weights,
    const double* __restrict__ targets,
    Real* out, int form, Real floor, const Real* gains, long long share, long long first_row,
    long long length, long long inner, long long run,
    long long source_stride, long long weight_stride, long long target_stride,
    long long groups, long long rows, long long count, long long size,
    long long pitch, long long first_weight, long long first_block,
    const Complex<Real>* parts, int splits) {
  using P = Point<Real, Wide>;
  const long long warp = (first_block + blockIdx.x) * (THREADS / WARP) + threadIdx.x / WARP, d = warp % count;
  const Store<Real> store = {out, form, floor, gains, share, first_row, length, inner, run, groups * rows, count};
  store.for_rows(warp / count, [&](long long row, long long place) {  // no rows beyond the last band
    const long long group = row / rows;
    const Real* own_sources = sources + group * source_stride;
    const Complex<Real>* own_weights = weights + group * weight_stride + row % rows * pitch + first_weight;
    const P target = P::load(targets + group * target_stride, count, d);

    Complex<double> total = {};
    const Range range = my_sources(size);
    for (long long left = range.begin + threadIdx.x % WARP; left < range.end; left += WARP * THREADS) {
      Complex<Real> sum = {};
      for (long long n = left; n < min(left + WARP * THREADS, range.end); n += WARP) {
        add_product(sum, own_weights[n], phasor(P::read(own_sources, size, n).turns(target)));
      }
      total.re += sum.re, total.im += sum.im;
    }
    add_parts(total, store, row, d, parts, splits, threadIdx.x % WARP, WARP);
    for (int step = WARP / 2; step > 0; step /= 2) {
      total.re += __shfl_down_sync(~0u, total.re, step);
      total.im += __shfl_down_sync(~0u, total.im, step);
    }
    if (threadIdx.x % WARP == 0) finish(store, row, place, d, total, first_weight > 0);
  });
}
