// How a kernel's sums reach memory: as they are, as power or decibels, or into totals of power.
// store.py has the layout. It needs common.cuh before it.

enum Form { FIELD, POWER, DECIBELS, SUM, MAX };

template <typename Real>
struct Store {
  Real* out;  // rows of `count` values, which are complex for FIELD, and doubles for SUM and MAX
  int form;
  Real floor;
  const Real* gains;
  long long share, first_row, length, inner, run;
  long long rows, count;  // of this launch, with the rows of all its groups
  long long abreast = 1;

  // Calls work(row, place) for the rows of a band, where `place` is the row of `out` that it goes to.
  // A band is `abreast` neighbouring rows. For totals it is a run of those, each `inner` after the last.
  // No two bands share a place, so totals need no atomics.
  template <typename Work>
  __device__ __forceinline__ void for_rows(long long band, Work work) const {
    long long row = band * abreast, place = row;
    int across = abreast, down = 1;
    if (form >= SUM) {
      const long long runs = (length + run - 1) / run, strips = (inner + abreast - 1) / abreast;
      const long long before = first_row / inner;
      const long long index = before / length * runs + before % length / run + band / strips;
      const long long top = index % runs * run, left = band % strips * abreast;
      row = (index / runs * length + top) * inner + left - first_row, place = index * inner + left;
      across = min(abreast, inner - left), down = min(run, length - top);
    }
#pragma unroll 1
    for (int i = 0; down > 0;) {
      if (row + i >= 0 && row + i < rows) work(row + i, place + i);
      if (++i == across) i = 0, row += inner, --down;
    }
  }

  __device__ __forceinline__ Complex<Real>& field(long long place, long long d) const {
    return reinterpret_cast<Complex<Real>*>(out)[place * count + d];
  }

  __device__ __forceinline__ void operator()(long long row, long long place, long long d, Complex<Real> sum) const {
    if (form == FIELD) {
      field(place, d) = sum;
      return;
    }
    const Real value = level(sum, share ? gains[(first_row + row) / share * count + d] : Real(1));
    if (form < SUM) {
      out[place * count + d] = value;
      return;
    }
    double& total = reinterpret_cast<double*>(out)[place * count + d];
    if (form == SUM) total += value;
    else if (value > total || value != value) total = value;  // NaN stays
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
