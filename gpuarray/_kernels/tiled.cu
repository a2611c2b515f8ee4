// Matrix products whose factors of phasors are made as they are needed, and never stored.
//
// With Grid, the sum on a grid of lines by columns, whose phase is a line's part plus a column's:
//   out[g, b, i, k] = sum_n weights[g, b, n] exp(j 2 pi sources[g, :, n] . (lines[:, i] + columns[:, k]))
// Without it, `rows` is 1 and the weightings take the place of the lines:
//   out[g, i, k] = sum_n weights[g, i, n] exp(j 2 pi sources[g, :, n] . columns[g, :, k])
//
// A block takes SIDE lines by SIDE columns. For DEPTH sources at a time it puts their factors in
// shared memory, and each thread multiplies out EACH by EACH of them. A line's real and imaginary
// parts are summed apart, so that with `folds`, when a grid's lines are evenly spaced, each cosine
// and sine serves a line on either side of the middle.
//
// The launch takes `height` lines from `first_line`, of `all_lines`, and the sources from `begin` to
// `end`, of `size`. gridDim.y splits those, and each split writes an `out` of its own. A launch whose
// `begin` is not 0 adds to `out`. A last launch, with `splits`, only adds up those `parts`, a thread
// for each value, so a split compiles no other kernel. A stride of 0 shares an input between all g.
#include "common.cuh"

constexpr int EACH = 4, ACROSS = 16, SIDE = EACH * ACROSS, THREADS = ACROSS * ACROSS;
constexpr int DEPTH = 16;
constexpr int TILE = 128;  // sources that are loaded at once

template <typename Real, bool Grid>
__global__ void __launch_bounds__(THREADS) tiled_sum(
    const double* __restrict__ sources, const Complex<Real>* __restrict__ weights,
    const double* __restrict__ lines, const double* __restrict__ columns,
    Complex<Real>* __restrict__ out, long long source_stride, long long column_stride,
    long long groups, long long rows, long long height, long long width, long long all_lines,
    long long first_line, int folds, long long size, long long begin, long long end, long long first_block,
    const Complex<Real>* parts, int splits) {
  if (splits) {
    const long long values = groups * rows * height * width, i = (long long)blockIdx.x * THREADS + threadIdx.x;
    if (i >= values) return;
    Complex<double> total = {};
    for (int split = 0; split < splits; ++split) {
      total.re += parts[split * values + i].re, total.im += parts[split * values + i].im;
    }
    out[i] = {Real(total.re), Real(total.im)};
    return;
  }

  using P = Point<Real, true>;
  constexpr int RUN = sizeof(Real) == sizeof(float) ? 256 : 8192;  // the most terms in one plain sum
  __shared__ P tile[TILE];
  __shared__ Complex<Real> tile_weights[TILE];
  __shared__ Complex<Real> factors[DEPTH][2 * SIDE];  // the lines', then the columns'

  const long long lower = folds ? height / 2 : 0;  // the lines that are mirror images of others
  const long long bands = (height - lower + SIDE - 1) / SIDE, in_band = (width + SIDE - 1) / SIDE;
  const long long block = first_block + blockIdx.x, row = block / in_band / bands;
  const long long top = lower + block / in_band % bands * SIDE, left = block % in_band * SIDE;
  sources += row / rows * source_stride;
  columns += row / rows * column_stride;
  weights += row * size * (Grid ? 1 : height);
  lines += first_line;
  out += (blockIdx.y * groups * rows + row) * height * width;

  // Each thread makes the factors of one line or one column. On a grid, the weight and the middle
  // line's phase go with the columns.
  const int slot = threadIdx.x % (2 * SIDE);
  const long long my_line = min(top + slot, height - 1);
  double vector[3] = {};
  for (int axis = 0; axis < 3; ++axis) {
    const double* along = lines + axis * all_lines;
    const double middle = folds ? (along[0] + along[height - 1]) / 2 : 0;
    if (slot >= SIDE) vector[axis] = columns[axis * width + min(left + slot - SIDE, width - 1)] + middle;
    else if (Grid) vector[axis] = along[my_line] - middle;
  }
  const P target = P::load(vector, 1, 0);

  const int down = threadIdx.x / ACROSS, across = threadIdx.x % ACROSS;
  const long long start = begin + (end - begin) * blockIdx.y / gridDim.y;
  const long long stop = begin + (end - begin) * (blockIdx.y + 1) / gridDim.y;
  for (long long run = start; run < stop; run += RUN) {
    Complex<Real> cosines[EACH][EACH] = {}, sines[EACH][EACH] = {};
    for (long long first = run; first < min(run + RUN, stop); first += TILE) {
      const int length = min(stop - first, (long long)TILE);
      if (threadIdx.x < length) {
        tile[threadIdx.x] = P::load(sources, size, first + threadIdx.x);
        if (Grid) tile_weights[threadIdx.x] = weights[first + threadIdx.x];
      }
      for (int done = 0; done < length; done += DEPTH) {
        const int depth = min(length - done, DEPTH);
        __syncthreads();
        for (int n = threadIdx.x / (2 * SIDE); n < depth; n += THREADS / (2 * SIDE)) {
          if (!Grid && slot < SIDE) {
            factors[n][slot] = weights[my_line * size + first + done + n];
          } else {
            const Complex<Real> z = phasor(tile[done + n].turns(target));
            factors[n][slot] = Grid && slot >= SIDE ? z * tile_weights[done + n] : z;
          }
        }
        __syncthreads();
        for (int n = 0; n < depth; ++n) {
#pragma unroll
          for (int i = 0; i < EACH; ++i) {
            const Complex<Real> line = factors[n][down + i * ACROSS];
#pragma unroll
            for (int k = 0; k < EACH; ++k) {
              const Complex<Real> column = factors[n][SIDE + across + k * ACROSS];
              Complex<Real> &c = cosines[i][k], &s = sines[i][k];
              c.re = fma(line.re, column.re, c.re), c.im = fma(line.re, column.im, c.im);
              s.re = fma(line.im, column.re, s.re), s.im = fma(line.im, column.im, s.im);
            }
          }
        }
      }
    }

    const auto store = [&](long long line, long long column, Real re, Real im) {
      Complex<Real>& place = out[line * width + column];
      if (begin > 0 || run > start) re += place.re, im += place.im;
      place = {re, im};
    };
#pragma unroll
    for (int i = 0; i < EACH; ++i) {
#pragma unroll
      for (int k = 0; k < EACH; ++k) {
        const long long line = top + down + i * ACROSS, column = left + across + k * ACROSS;
        if (line >= height || column >= width) continue;
        const Complex<Real> c = cosines[i][k], s = sines[i][k];
        store(line, column, c.re - s.im, c.im + s.re);
        if (height - 1 - line < lower) store(height - 1 - line, column, c.re + s.im, c.im - s.re);
      }
    }
  }
}
