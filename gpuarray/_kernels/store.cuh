// How a kernel's sums reach memory: as they are, or as power or decibels. store.py has the layout.
// It needs common.cuh before it.

enum Form { FIELD, POWER, DECIBELS };

template <typename Real>
struct Store {
  Real* out;  // rows of `count` values, which are complex for FIELD
  int form;
  Real floor;
  const Real* gains;
  long long share, first_row, count;

  __device__ __forceinline__ Complex<Real>& field(long long row, long long d) const {
    return reinterpret_cast<Complex<Real>*>(out)[row * count + d];
  }

  __device__ __forceinline__ void operator()(long long row, long long d, Complex<Real> sum) const {
    if (form == FIELD) {
      field(row, d) = sum;
    } else {
      out[row * count + d] = level(sum, share ? gains[(first_row + row) / share * count + d] : Real(1));
    }
  }

  __device__ __forceinline__ Real level(Complex<Real> sum, Real gain) const {
    Real re = gain * sum.re, im = gain * sum.im, offset = 0;
    if (form == DECIBELS) {
      // The square of a very large or small field is out of range, though its decibels are not.
      constexpr Real SCALE = sizeof(Real) == 4 ? 1e25 : 1e200, SCALE_DB = sizeof(Real) == 4 ? 500 : 4000;
      constexpr Real LARGEST = sizeof(Real) == 4 ? 1e15 : 1e130;
      const Real size = fabs(re) + fabs(im);
      const Real scale = size > LARGEST ? 1 / SCALE : size < 1 / LARGEST ? SCALE : 1;
      offset = size > LARGEST ? SCALE_DB : size < 1 / LARGEST ? -SCALE_DB : 0;
      re *= scale, im *= scale;
    }
    const Real power = fma(re, re, im * im);
    const Real value = form == DECIBELS ? fma(Real(10), log10(power), offset) : power;
    return value < floor ? floor : value;  // NaN stays
  }
};
