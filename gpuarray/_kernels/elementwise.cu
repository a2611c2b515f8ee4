// One operation on each value of three arrays of shape (size / (n1 n2 n3), n1, n2, n3). The strides
// are in bytes, and the operation says what types the arrays hold. x may be `out` itself.
#include "common.cuh"

constexpr int THREADS = 256;

enum Operation {
  COPY_REAL, COPY, CONJUGATE, ADD, SUBTRACT, MULTIPLY, SCALE, GATHER, SCATTER, FILL, SUM, DOT
};

template <typename T>
__device__ __forceinline__ T read(const char* address) {
  return *reinterpret_cast<const T*>(address);
}

// `re` and `im` are the factor of SCALE, or the value of FILL. `step` is the stride of the axis
// that GATHER and SCATTER index, and along which SUM and DOT add `terms` values. `y_step` is that of
// the second factor of DOT.
template <typename Real>
__global__ void __launch_bounds__(THREADS) elementwise(
    const char* x, const char* y, char* out, int operation, Real re, Real im, long long step,
    long long y_step, long long terms, long long size, long long n1, long long n2, long long n3,
    long long x0, long long x1, long long x2, long long x3,
    long long y0, long long y1, long long y2, long long y3,
    long long out0, long long out1, long long out2, long long out3) {
  using Value = Complex<Real>;
  const long long place = (long long)blockIdx.x * THREADS + threadIdx.x;
  if (place >= size) return;
  const long long line = place / n3, plane = line / n2, i0 = plane / n1;
  const long long i1 = plane - i0 * n1, i2 = line - plane * n2, i3 = place - line * n3;
  x += i0 * x0 + i1 * x1 + i2 * x2 + i3 * x3;
  y += i0 * y0 + i1 * y1 + i2 * y2 + i3 * y3;
  out += i0 * out0 + i1 * out1 + i2 * out2 + i3 * out3;

  if (operation == COPY_REAL) {
    *reinterpret_cast<Real*>(out) = read<Real>(x);
    return;
  }
  if (operation == FILL) {
    if (read<bool>(x) && read<bool>(y)) *reinterpret_cast<Value*>(out) = {re, im};
    return;
  }
  if (operation == SUM || operation == DOT) {
    Complex<double> sum = {0, 0};
#pragma unroll 4
    for (long long i = 0; i < terms; ++i) {
      Value term = read<Value>(x + i * step);
      if (operation == DOT) term = term * read<Value>(y + i * y_step);
      sum = {sum.re + term.re, sum.im + term.im};
    }
    *reinterpret_cast<Value*>(out) = {Real(sum.re), Real(sum.im)};
    return;
  }
  if (operation == GATHER) x += step * read<long long>(y);
  if (operation == SCATTER) out += step * read<long long>(y);

  Value a = read<Value>(x);
  if (operation == CONJUGATE) a.im = -a.im;
  if (operation == SCALE) a = a * Value{re, im};
  if (operation == MULTIPLY) a = a * read<Value>(y);
  if (operation == ADD || operation == SUBTRACT) {
    const Value b = read<Value>(y);
    a = operation == ADD ? Value{a.re + b.re, a.im + b.im} : Value{a.re - b.re, a.im - b.im};
  }
  *reinterpret_cast<Value*>(out) = a;
}
