// The field of an element towards unit vectors (count, 3), with one thread for each.
// gpuarray/elements has the same formulas for NumPy, and their sources.

constexpr double PI = 3.141592653589793;
constexpr int DIPOLE = 0, COSINE = 1, THREE_GPP = 2;

// The component along a unit vector. A coordinate that it lacks may be NaN.
__device__ __forceinline__ double along(const double* u, double x, double y, double z) {
  return (x ? x * u[0] : 0) + (y ? y * u[1] : 0) + (z ? z * u[2] : 0);
}

__device__ __forceinline__ double sinc(double x) { return x == 0 ? 1 : sinpi(x) / (PI * x); }

// The element's own axes are (xx, xy, xz) and so on. What a and b mean depends on the formula.
template <typename Real, int Formula>
__global__ void element_field(
    const double* __restrict__ vectors, Real* __restrict__ out, long long count,
    double xx, double xy, double xz, double yx, double yy, double yz,
    double zx, double zy, double zz, double a, double b) {
  const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (i >= count) return;
  const double* u = vectors + 3 * i;
  const double x = along(u, xx, xy, xz), y = along(u, yx, yy, yz), z = along(u, zx, zy, zz);
  const double level = sqrt(x * x + y * y);

  if (Formula == DIPOLE) {  // a is half the length, and b the peak
    out[i] = (a ? level * sinc(a * (1 + z)) * sinc(a * (1 - z)) : level) / b;
  } else if (Formula == COSINE) {  // a is the exponent
    out[i] = isnan(z) ? z : z < 0 ? 0 : pow(fabs(z), a);
  } else if (Formula == THREE_GPP) {  // a is the loss in dB for each square radian, and b the most
    const double az = atan2(y, x == 0 ? 0 : x), el = atan2(z, level);
    const double loss_db = (az * az + el * el) * a;
    out[i] = exp10((8 - (loss_db > b ? b : loss_db)) / 20);
  }
}

// The cell of the knots that holds x, and the weights of the value and the slope at its two ends.
struct Hermite {
  long long cell = 0;
  double value[2], slope[2];

  __device__ Hermite(const double* knots, long long count, double x) {
    for (long long last = count - 2; cell < last;) {
      const long long middle = (cell + last + 1) / 2;
      if (knots[middle] <= x) cell = middle; else last = middle - 1;
    }
    const double width = knots[cell + 1] - knots[cell], t = (x - knots[cell]) / width;
    const double rise = t * t * (3 - 2 * t), bump = width * t * (1 - t);
    value[0] = 1 - rise, value[1] = rise;
    slope[0] = bump * (1 - t), slope[1] = -bump * t;
  }
};

// Bicubic interpolation. The nodes are (4, tables, height, width, parts): the value, its slopes
// along phi and along theta, and its twist. Parts is 2 for a complex table. The field is zero
// outside theta_low to theta_high, and beyond the last phi. Phi is wrapped to begin at phi_start.
// Each of `rows` serves `each_row` results in turn, and the vectors repeat after `vector_count`.
template <typename Real>
__global__ void table_field(
    const double* __restrict__ vectors, const long long* __restrict__ rows,
    const double* __restrict__ thetas, const double* __restrict__ phis,
    const Real* __restrict__ nodes, Real* __restrict__ out, long long count, long long each_row,
    long long vector_count, long long height, long long width, long long plane, int parts,
    int closed, double theta_low, double theta_high, double phi_start, double phi_stop) {
  const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (i >= count) return;
  vectors += 3 * (i % vector_count);
  const double x = vectors[0], y = vectors[1], z = vectors[2];
  const double level = sqrt(x * x + y * y), theta = atan2(level, z);
  double phi = atan2(y, x == 0 ? 0 : x) - phi_start;
  phi += phi_start - 2 * PI * floor(phi / (2 * PI));
  if (!closed && level == 0) phi = phis[0];  // a pole belongs to every sector
  const bool outside = theta < theta_low || theta > theta_high || phi > phi_stop;

  const Hermite down(thetas, height, theta), across(phis, width, phi);
  nodes += ((rows[i / each_row] * height + down.cell) * width + across.cell) * parts;
  for (int part = 0; part < parts; ++part) {
    Real sum = 0;
#pragma unroll
    for (int corner = 0; corner < 4; ++corner) {
      const int m = corner / 2, n = corner % 2;
      const Real* f = nodes + (m * width + n) * parts + part;
      sum += down.value[m] * (across.value[n] * f[0] + across.slope[n] * f[plane]) +
             down.slope[m] * (across.value[n] * f[2 * plane] + across.slope[n] * f[3 * plane]);
    }
    out[i * parts + part] = outside ? 0 : sum;
  }
}
