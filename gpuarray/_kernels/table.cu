// The interpolation of table.py. The arrays are described there and in table_layout.py.

constexpr int THREADS = 256;
constexpr double PI = 3.141592653589793;

// The cell of the knots that holds x, and the weights of the value and the slope at its two ends.
// They reproduce 1, x, x^2 and x^3 or, if `turning`, 1, x, cos x and sin x.
struct Hermite {
  long long cell;
  double x, rise, slope[2];  // `rise` weighs the second value, and 1 - rise the first

  __device__ void find(const double* knots, long long count, double at, bool turning) {
    long long first = 0;
    for (long long last = count - 2; first < last;) {
      const long long middle = (first + last + 1) / 2;
      if (knots[middle] <= at) first = middle; else last = middle - 1;
    }
    cell = first, x = at;
    const double width = knots[first + 1] - knots[first], t = (at - knots[first]) / width;
    if (turning) {
      const double half = width / 2, u = at - knots[first] - half;
      const double sine = sin(half), cosine = cos(half), even = (cos(u) - cosine) / sine;
      const double odd = (half * sin(u) - u * sine) / (half * cosine - sine);
      rise = t - odd / width;
      slope[0] = (odd + even) / 2, slope[1] = (odd - even) / 2;
    } else {
      const double bump = width * t * (1 - t);
      rise = t * t * (3 - 2 * t);
      slope[0] = bump * (1 - t), slope[1] = -bump * t;
    }
  }

  __device__ double value(int end) const { return end ? rise : 1 - rise; }

  __device__ bool is_in(const double* gaps) const {
    return x > gaps[2 * cell] && x < gaps[2 * cell + 1];
  }
};

__device__ __forceinline__ double wrapped(double phi, double start) {
  phi -= start;
  return phi + (start - 2 * PI * floor(phi / (2 * PI)));
}

// A block takes THREADS / sharers directions, and a `band` of their rows. One thread finds each
// direction's weights, and then `sharers` neighbouring threads take its rows in turn. So a warp
// reads whole tiles of nodes, and writes runs of directions.
// A tile has 2^shift lanes, and `parts` is 2 for a complex table. The result is
// (components, sets, height, count, parts), or else their `total`.
template <typename Real>
__global__ void __launch_bounds__(THREADS) table_field(
    const double* __restrict__ vectors, const long long* __restrict__ rows,
    const double* __restrict__ thetas, const double* __restrict__ phis,
    const double* __restrict__ gaps, const double* __restrict__ pole_phi,
    const Real* __restrict__ nodes, Real* __restrict__ out, long long sets, long long height,
    long long count, int sharers, int band, long long theta_count, long long phi_count,
    int components, int shift, int parts, int turning, int has_gaps, int total, double theta_low,
    double theta_high, double phi_start) {
  __shared__ Hermite downs[THREADS], acrosses[THREADS];
  const int each = THREADS / sharers;
  const long long directions = sets * count, runs = (directions + each - 1) / each;
  const long long first = blockIdx.x % runs * each, top = blockIdx.x / runs * band;

  if (threadIdx.x < each && first + threadIdx.x < directions) {
    const double* v = vectors + 3 * (first + threadIdx.x);
    const double theta = atan2(sqrt(v[0] * v[0] + v[1] * v[1]), v[2]);
    downs[threadIdx.x].find(thetas, theta_count, theta, false);
    acrosses[threadIdx.x].find(phis, phi_count, wrapped(atan2(v[1], v[0]), phi_start), turning);
  }
  __syncthreads();

  const int own = threadIdx.x / sharers;
  const long long direction = first + own;
  if (direction >= directions) return;
  const long long set = direction / count, bottom = min(top + band, height);
  const bool on_pole = vectors[3 * direction] == 0 && vectors[3 * direction + 1] == 0;
  const int lanes = 1 << shift, next = lanes * parts, node = 4 * components * next;
  const Hermite down = downs[own];
  Hermite across = acrosses[own];

  for (long long r = top + threadIdx.x % sharers; r < bottom; r += sharers) {
    const long long row = rows[set * height + r];
    if (on_pole) across.find(phis, phi_count, wrapped(pole_phi[row], phi_start), turning);
    const double* holes = gaps + 2 * row * (theta_count + phi_count - 2);
    const bool outside =
        down.x < theta_low || down.x > theta_high ||
        (has_gaps && (down.is_in(holes) || across.is_in(holes + 2 * (theta_count - 1))));
    const long long cell = ((row >> shift) * theta_count + down.cell) * phi_count + across.cell;
    const Real* corners = nodes + cell * node + (row & (lanes - 1)) * parts;
    const long long place = direction + (set * (height - 1) + r) * count;

    Real size = 0;
    for (int component = 0; component < components; ++component) {
      for (int part = 0; part < parts; ++part) {
        Real sum = 0;
        if (!outside) {
#pragma unroll
          for (int corner = 0; corner < 4; ++corner) {
            const int m = corner / 2, n = corner % 2;
            const Real* f = corners + (m * phi_count + n) * node + 4 * component * next + part;
            sum += down.value(m) * (across.value(n) * f[0] + across.slope[n] * f[next]) +
                   down.slope[m] * (across.value(n) * f[2 * next] + across.slope[n] * f[3 * next]);
          }
        }
        if (total) size = hypot(size, sum);  // its square could overflow
        else out[(component * directions * height + place) * parts + part] = sum;
      }
    }
    if (total) out[place] = size;
  }
}
