// portable/primitives.py on a GPU. The translation of a portable kernel follows this text.
#include "common.cuh"

#define INF __longlong_as_double(0x7ff0000000000000LL)
#define NOT_A_NUMBER __longlong_as_double(0x7ff8000000000000LL)

struct Pair {
  double first, second;
};

// As in Python: quotients round down, and of equal or unordered numbers the first is kept.
__device__ long long quotient(long long a, long long b) { return a / b - (a % b && (a ^ b) < 0); }
__device__ long long modulo(long long a, long long b) { return a - quotient(a, b) * b; }
template <typename T> __device__ T abs_of(T a) { return a <= 0 ? 0 - a : a; }  // never −0
template <typename T> __device__ T min_of(T a, T b) { return b < a ? b : a; }
template <typename T> __device__ T max_of(T a, T b) { return b > a ? b : a; }

template <typename T> __device__ T* after(T* array, long long count) { return array + count; }
template <typename T> __device__ void save(double* array, long long index, T record) {
  ((T*)array)[index] = record;
}
__device__ bool call_host(long long, long long) { return false; }
__device__ long long claim(double* counter) { return (long long)atomicAdd(counter, 1.0); }
// Doubles that are not negative are in the order of their bits.
__device__ void raise_to(double* array, long long index, double value) {
  atomicMax((long long*)array + index, __double_as_longlong(value));
}

__device__ double strip(const double* array, long long at, long long) { return array[at]; }
template <typename T> __device__ Pair parts(const T* array, long long at, long long) {
  return {array[2 * at], array[2 * at + 1]};
}
__device__ double picked(const double* array, double index) { return array[(long long)index]; }
__device__ void put(double* array, long long at, long long, double value) { array[at] = value; }
__device__ double zero_strip() { return 0; }
__device__ double larger(double a, double b) { return max_of(a, b); }
__device__ Pair cos_sin(double turns) {
  const Complex<double> z = phasor(turns);
  return {z.re, z.im};
}

// Every thread of the warp gets the same bits, so that they all go on to branch alike.
__device__ __noinline__ double total(double value) {
  __syncwarp();  // what each thread has written so far is then seen by the others
  for (int step = 16; step; step /= 2) value += __shfl_xor_sync(~0u, value, step);
  return value;
}
__device__ __noinline__ double largest(double value) {
  for (int step = 16; step; step /= 2) value = fmax(value, __shfl_xor_sync(~0u, value, step));
  return value;
}
