// Complex numbers, points, and exp(j 2 pi a.b), for every kernel.

template <typename Real>
struct alignas(2 * sizeof(Real)) Complex {
  Real re, im;
};

template <typename Real>
__device__ __forceinline__ Complex<Real> operator*(Complex<Real> a, Complex<Real> b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

// sum += a * b, in four fused operations.
template <typename Real>
__device__ __forceinline__ void add_product(Complex<Real>& sum, Complex<Real> a, Complex<Real> b) {
  sum.re = fma(-a.im, b.im, fma(a.re, b.re, sum.re));
  sum.im = fma(a.im, b.re, fma(a.re, b.im, sum.im));
}

// Adding 1.5 * 2^23 rounds to a whole number at the full rate, where rintf would queue for the unit
// that the sine and cosine need.
constexpr float ROUNDER = 12582912.0f;

// The nearest whole number to x, below 2^22.
__device__ __forceinline__ float nearest(float x) {
  return __fadd_rn(__fadd_rn(x, ROUNDER), -ROUNDER);
}

// exp(j 2 pi t). The hardware's sine is good to 4e-7 only on [-pi, pi], so whole turns go first.
__device__ __forceinline__ Complex<float> phasor(float turns) {
  Complex<float> z;
  __sincosf(6.2831853071795865f * (turns - nearest(turns)), &z.im, &z.re);
  return z;
}

// In double: the half-angle polynomials of trig.py.
__device__ __forceinline__ Complex<double> phasor(double turns) {
  const double r = turns - rint(turns), q = r * r;
  double s = -2.988746242341231e-5, c = 5.868370187285554e-6;
  s = fma(s, q, 6.590051576402603e-4), c = fma(c, q, -1.4787943797119497e-4);
  s = fma(s, q, -0.010423269190210157), c = fma(c, q, 2.728804649905714e-3);
  s = fma(s, q, 0.11617181591508294), c = fma(c, q, -0.03649645205452199);
  s = fma(s, q, -0.8474880241137543), c = fma(c, q, 0.3328077687709919);
  s = fma(s, q, 3.606476571448815), c = fma(c, q, -1.888346717030254);
  s = fma(s, q, -7.308249499995179), c = fma(c, q, 5.739885734946354);
  s = fma(s, q, 4.442882938158366), c = fma(c, q, -6.978864199638876);
  s *= r, c = fma(c, q, 1.4142135623730951);
  return {fma(-s, s, 1.0), s * c};
}

// Point i of coordinates laid out as (3, count). Wide holds each as a pair of floats, which keeps
// a phase of many turns exact without the double arithmetic that most cards are slow at.
// `load` converts from doubles; `write` and `read` keep the converted form as (PLANES, count).
template <typename Real, bool Wide>
struct alignas(16) Point {
  static constexpr int PLANES = 3;
  Real x, y, z;

  __device__ static Point load(const double* points, long long count, long long i, double scale = 1) {
    return {Real(scale * points[i]), Real(scale * points[count + i]), Real(scale * points[2 * count + i])};
  }
  __device__ static Point read(const Real* planes, long long count, long long i) {
    return {planes[i], planes[count + i], planes[2 * count + i]};
  }
  __device__ void write(Real* planes, long long count, long long i) const {
    planes[i] = x, planes[count + i] = y, planes[2 * count + i] = z;
  }
  __device__ Real turns(const Point& other, Real start) const {
    return fma(z, other.z, fma(y, other.y, fma(x, other.x, start)));
  }
  __device__ Real turns(const Point& other) const {
    return fma(z, other.z, fma(y, other.y, x * other.x));
  }
};

template <>
struct alignas(8) Point<float, true> {
  static constexpr int PLANES = 6;
  float high[3], low[3];

  __device__ static Point load(const double* points, long long count, long long i, double scale = 1) {
    Point point;
    for (int axis = 0; axis < 3; ++axis) {
      const double value = scale * points[axis * count + i];
      point.high[axis] = float(value);
      point.low[axis] = float(value - point.high[axis]);
    }
    return point;
  }
  __device__ static Point read(const float* planes, long long count, long long i) {
    Point point;
    for (int axis = 0; axis < 3; ++axis) {
      point.high[axis] = planes[axis * count + i], point.low[axis] = planes[(3 + axis) * count + i];
    }
    return point;
  }
  __device__ void write(float* planes, long long count, long long i) const {
    for (int axis = 0; axis < 3; ++axis) {
      planes[axis * count + i] = high[axis], planes[(3 + axis) * count + i] = low[axis];
    }
  }
  __device__ float turns(const Point& other, float sum = 0) const {
    for (int axis = 0; axis < 3; ++axis) {
      const float a = high[axis], b = other.high[axis];
      // The fused product loses its whole turns before it is rounded. Earth-centred positions
      // have too many of them for nearest().
      sum += fmaf(a, other.low[axis], fmaf(low[axis], b, fmaf(a, b, -rintf(a * b))));
    }
    return sum;
  }
};
