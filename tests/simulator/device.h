/* What translated kernels are written in. No system header is included: parsing one would take
 * as long as compiling the kernel. */

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef unsigned __int128 u128;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;
typedef __int128 s128;
typedef float f32;
typedef double f64;

#define INLINE static inline __attribute__((always_inline))

/* Every register is a u64 of bits. */
#define REINTERPRET(from, to, x) (((union { from in; to out; }){.in = (x)}).out)
#define F32(x) REINTERPRET(u32, f32, x)
#define F64(x) REINTERPRET(u64, f64, x)
#define BITS32(x) REINTERPRET(f32, u32, x)
#define BITS64(x) REINTERPRET(f64, u64, x)

INLINE f32 flush_subnormal(f32 x) {
    return __builtin_fabsf(x) < 0x1p-126f ? __builtin_copysignf(0, x) : x;
}

/* The hardware's fast sine and cosine take turns in single precision, and are good to about
 * 2^-21. Computing them exactly would flatter a kernel that relies on them. */
INLINE f64 coarse_angle(f32 x) { return 6.283185307179586 * (x * 0.15915494f); }
INLINE f64 coarse_value(f64 x) { return __builtin_trunc(x * 0x1p22) * 0x1p-22; }

int fesetround(int);
enum { ROUND_rn = 0, ROUND_rm = 0x400, ROUND_rp = 0x800, ROUND_rz = 0xc00 };

/* PTX may keep a shared-memory address in 32 bits. Shared variables lie within 2 GB of
 * dynamic_shared, which supplies the rest. */
enum { MAX_SHARED_BYTES = 49152 };
#define SHARED(x) ((u64)dynamic_shared + (s32)((u32)(x) - (u32)(u64)dynamic_shared))

enum { ERROR_ASSERT = 710, ERROR_MISALIGNED = 716, ERROR_TRAP = 719 };

/* The running thread, and its ways to meet the others: see threads.c. */
extern struct { u32 tid[3], ntid[3], ctaid[3], nctaid[3], index, error; } simulated;
void simulated_block_barrier(void);
void simulated_warp_barrier(void);
u64 simulated_shuffle(u64 value, int lane);
u32 simulated_ballot(int vote);
