/* Runs a grid, one block after another and one thread after another.
 *
 * In a kernel with barriers, each thread is a coroutine that runs until it must wait. Nothing
 * else interleaves them, so a missing barrier gives a wrong answer every time, in at least one of
 * the two orders. */

#include <string.h>

#include "device.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, size)
#define ASAN_UNPOISON_MEMORY_REGION(start, size)
#endif

enum { MAX_THREADS = 1024, WARP = 32, SAVED_REGISTERS = 6 };
/* Not a power of two, or the tops of all the stacks would compete for the same cache lines. */
enum { STACK_BYTES = (1 << 16) + 4096 + 192 };
enum state { READY, AT_WARP_BARRIER, AT_BLOCK_BARRIER, DONE, STATES };

typeof(simulated) simulated;

static struct {
    void *stack_pointer;
    enum state state;
    u32 tid[3];
    u64 offered;
} threads[MAX_THREADS];

static char stacks[MAX_THREADS][STACK_BYTES] __attribute__((aligned(16)));
static u32 thread_count;
static void *scheduler;
static void (*kernel)(void **);
static void **arguments;

/* swapcontext makes a system call at each switch; this only swaps the callee-saved registers. */
void switch_stack(void **save, void *resume) __attribute__((visibility("hidden")));
__asm__(".text\n"
        "switch_stack:\n"
        "  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "  mov %rsp, (%rdi)\n"
        "  mov %rsi, %rsp\n"
        "  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
        "  pop %rax; jmp *%rax\n"); /* a ret would be mispredicted every time */

static void suspend(enum state state) {
    threads[simulated.index].state = state;
    switch_stack(&threads[simulated.index].stack_pointer, scheduler);
}

void simulated_block_barrier(void) { suspend(AT_BLOCK_BARRIER); }

void simulated_warp_barrier(void) { suspend(AT_WARP_BARRIER); }

u64 simulated_shuffle(u64 value, int lane) {
    threads[simulated.index].offered = value;
    simulated_warp_barrier();
    u64 received = threads[simulated.index / WARP * WARP + lane].offered;
    simulated_warp_barrier();
    return received;
}

u32 simulated_ballot(int vote) {
    threads[simulated.index].offered = vote;
    simulated_warp_barrier();
    u32 votes = 0, first = simulated.index / WARP * WARP;
    for (u32 t = first; t < first + WARP && t < thread_count; t++)
        votes |= (u32)(threads[t].state != DONE && threads[t].offered) << (t - first);
    simulated_warp_barrier();
    return votes;
}

static void thread_main(void) {
    kernel(arguments);
    suspend(DONE);
}

/* Lay out a stack as if switch_stack had been called from the top of thread_main. */
static void start_thread(u32 t) {
    void **top = (void **)(stacks[t] + STACK_BYTES);
    top[-1] = NULL;
    top[-2] = thread_main;
    threads[t].stack_pointer = top - 2 - SAVED_REGISTERS;
    threads[t].state = READY;
}

static void become(u32 t) {
    simulated.index = t;
    memcpy(simulated.tid, threads[t].tid, sizeof simulated.tid);
}

static void run_independent_block(int reverse) {
    for (u32 i = 0; i < thread_count; i++) {
        become(reverse ? thread_count - 1 - i : i);
        kernel(arguments);
    }
}

static void run_cooperative_block(int reverse) {
    for (u32 t = 0; t < thread_count; t++) start_thread(t);
    for (;;) {
        u32 count[STATES] = {0};
        for (u32 i = 0; i < thread_count; i++) {
            u32 t = reverse ? thread_count - 1 - i : i;
            if (threads[t].state == READY) {
                become(t);
                switch_stack(&scheduler, threads[t].stack_pointer);
            }
            count[threads[t].state]++;
        }
        if (count[DONE] == thread_count) return;
        enum state released = count[AT_WARP_BARRIER] ? AT_WARP_BARRIER : AT_BLOCK_BARRIER;
        for (u32 t = 0; t < thread_count; t++)
            if (threads[t].state == released) threads[t].state = READY;
    }
}

static void unravel(u64 index, const u32 size[3], u32 position[3]) {
    for (int axis = 0; axis < 3; axis++) {
        position[axis] = index % size[axis];
        index /= size[axis];
    }
}

/* `shape` is the grid and then the block. Returns a CUDA error code. */
int simulated_launch(void (*entry)(void **), void (*spoil_shared)(void), u8 *dynamic_shared,
                     int cooperative, void **values, const u32 shape[6], u32 shared_bytes,
                     int reverse) {
    kernel = entry;
    arguments = values;
    simulated.error = 0;
    memcpy(simulated.nctaid, shape, sizeof simulated.nctaid);
    memcpy(simulated.ntid, shape + 3, sizeof simulated.ntid);
    thread_count = shape[3] * shape[4] * shape[5];
    for (u32 t = 0; t < thread_count; t++) unravel(t, simulated.ntid, threads[t].tid);

    ASAN_POISON_MEMORY_REGION(dynamic_shared + shared_bytes, MAX_SHARED_BYTES - shared_bytes);
    u64 blocks = (u64)shape[0] * shape[1] * shape[2];
    for (u64 b = 0; b < blocks && !simulated.error; b++) {
        unravel(reverse ? blocks - 1 - b : b, simulated.nctaid, simulated.ctaid);
        /* A block starts with NaN in its shared memory, not with what the last one left. */
        spoil_shared();
        memset(dynamic_shared, 0xff, shared_bytes);
        (cooperative ? run_cooperative_block : run_independent_block)(reverse);
    }
    ASAN_UNPOISON_MEMORY_REGION(dynamic_shared, MAX_SHARED_BYTES);
    return simulated.error;
}
