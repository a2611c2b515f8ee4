// The field of a table towards unit vectors (count, 3), with one thread for each.
// gpuarray/elements has the same interpolation for NumPy.

constexpr double PI = 3.141592653589793;

// The cell of the knots that holds x, and the weights of the value and the slope at its two ends.
// They reproduce 1, x, x^2 and x^3 or, if `turning`, 1, x, cos x and sin x.
struct Hermite {
  long long cell = 0;
  double value[2], slope[2];

  __device__ Hermite(const double* knots, long long count, double x, bool turning) {
    for (long long last = count - 2; cell < last;) {
      const long long middle = (cell + last + 1) / 2;
      if (knots[middle] <= x) cell = middle; else last = middle - 1;
    }
    const double width = knots[cell + 1] - knots[cell], t = (x - knots[cell]) / width;
    if (turning) {
      const double half = width / 2, u = x - knots[cell] - half;
      const double sine = sin(half), cosine = cos(half), even = (cos(u) - cosine) / sine;
      const double odd = (half * sin(u) - u * sine) / (half * cosine - sine);
      value[1] = t - odd / width;
      slope[0] = (odd + even) / 2, slope[1] = (odd - even) / 2;
    } else {
      const double bump = width * t * (1 - t);
      value[1] = t * t * (3 - 2 * t);
      slope[0] = bump * (1 - t), slope[1] = -bump * t;
    }
    value[0] = 1 - value[1];
  }
};

__device__ __forceinline__ bool between(const double* ends, double x) {
  return x > ends[0] && x < ends[1];
}

// Bicubic interpolation. The nodes are (4, components, tables, height, width, parts): the value,
// its slopes along phi and along theta, and its twist. Parts is 2 for a complex table, and `plane`
// counts the reals of one component. The result is (components, count, parts), or their `total`.
// The field is zero outside theta_low to theta_high, and in the gaps (tables, cells, 2) of the
// cells of theta and then of phi. Phi is wrapped to begin at phi_start.
// Each of `rows` serves `each_row` results in turn, and the vectors repeat after `vector_count`.
template <typename Real>
__global__ void table_field(
    const double* __restrict__ vectors, const long long* __restrict__ rows,
    const double* __restrict__ thetas, const double* __restrict__ phis,
    const double* __restrict__ gaps, const double* __restrict__ pole_phi,
    const Real* __restrict__ nodes, Real* __restrict__ out, long long count, long long each_row,
    long long vector_count, long long height, long long width, long long plane, int components,
    int parts, int turning, int total, double theta_low, double theta_high, double phi_start) {
  const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (i >= count) return;
  vectors += 3 * (i % vector_count);
  const long long row = rows[i / each_row];
  const double x = vectors[0], y = vectors[1], z = vectors[2];
  const double theta = atan2(sqrt(x * x + y * y), z);
  double phi = (x == 0 && y == 0 ? pole_phi[row] : atan2(y, x)) - phi_start;
  phi += phi_start - 2 * PI * floor(phi / (2 * PI));

  const Hermite down(thetas, height, theta, false), across(phis, width, phi, turning);
  gaps += 2 * row * (height + width - 2);
  const bool outside = theta < theta_low || theta > theta_high ||
                       between(gaps + 2 * down.cell, theta) ||
                       between(gaps + 2 * (height - 1 + across.cell), phi);

  nodes += ((row * height + down.cell) * width + across.cell) * parts;
  const long long next = components * plane;
  Real size = 0;
  for (int component = 0; component < components; ++component) {
    for (int part = 0; part < parts; ++part) {
      Real sum = 0;
#pragma unroll
      for (int corner = 0; corner < 4; ++corner) {
        const int m = corner / 2, n = corner % 2;
        const Real* f = nodes + component * plane + (m * width + n) * parts + part;
        sum += down.value[m] * (across.value[n] * f[0] + across.slope[n] * f[next]) +
               down.slope[m] * (across.value[n] * f[2 * next] + across.slope[n] * f[3 * next]);
      }
      if (outside) sum = 0;
      size = hypot(size, sum);  // its square could overflow
      if (!total) out[(component * count + i) * parts + part] = sum;
    }
  }
  if (total) out[i] = size;
}
