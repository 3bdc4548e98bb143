// Runs a launch: block after block, each thread a fibre that yields at barriers and shuffles.
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <ucontext.h>

#include "runtime.h"

namespace emulator {

Clock clock;

namespace {

constexpr int MAX_THREADS = 1024;
// Not a multiple of the page size, so that the tops of the stacks fall in different cache sets.
constexpr long STACK_BYTES = 64 * 1024 + 576;

enum State { FRESH, READY, AT_SHUFFLE, AT_BARRIER, FINISHED };

struct Fibre {
    State state;
    uint3 index;
    int line, source;
    unsigned mask;
    unsigned long long value, result;
    jmp_buf resume, start;
};

Fibre fibres[MAX_THREADS];
alignas(64) char stacks[MAX_THREADS][STACK_BYTES];
int fibres_made;
jmp_buf scheduler, abandon;
Launch* launch;
uint3 block;
unsigned long long seed;

// `swapcontext` makes a system call, so contexts only create the stacks and `_longjmp` switches.
void fibre_main() {
    if (_setjmp(fibres[clock.thread].start)) {
        launch->entry(launch->arguments);
        fibres[clock.thread].state = FINISHED;
    }
    _longjmp(scheduler, 1);
}

void make_fibre(int thread) {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = stacks[thread];
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, fibre_main, 0);
    clock.thread = thread;
    if (!_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noinline)) void run(int thread) {
    Fibre& fibre = fibres[thread];
    clock.thread = thread;
    if (!_setjmp(scheduler)) _longjmp(fibre.state == FRESH ? fibre.start : fibre.resume, 1);
}

unsigned long long wait(State state) {
    fibres[clock.thread].state = state;
    if (!_setjmp(fibres[clock.thread].resume)) _longjmp(scheduler, 1);
    return fibres[clock.thread].result;
}

// The launch's order of 0 .. count - 1. A prime stride visits each once.
struct Sequence {
    long long count, first, stride;
    explicit Sequence(long long n) : count(n), first(0), stride(1) {
        if (launch->order == BACKWARD) first = stride = n - 1;
        if (launch->order == SHUFFLED) {
            seed = seed * 6364136223846793005ull + 1442695040888963407ull;
            first = (seed >> 33) % n;
            stride = (seed >> 32 & 1 ? 2147483659ll : 2971215073ll) % n;
        }
    }
    long long next() {
        const long long value = first;
        first += stride;
        if (first >= count) first -= count;
        return value;
    }
};

// Completes each shuffle that all of its lanes have reached. Tells whether there was one.
bool complete_shuffles(int warp, int lanes) {
    Fibre* const first = fibres + 32 * warp;
    bool any = false;
    for (int leader = 0; leader < lanes; ++leader) {
        if (first[leader].state != AT_SHUFFLE) continue;
        const unsigned mask = first[leader].mask;
        unsigned present = 0, expected = 0;
        for (int i = 0; i < lanes; ++i) {
            const Fibre& other = first[i];
            if (!(mask >> i & 1) || other.state == FINISHED) continue;
            expected |= 1u << i;
            if (other.state == AT_SHUFFLE && other.mask == mask) present |= 1u << i;
        }
        if (present != expected) continue;
        for (int i = 0; i < lanes; ++i) {
            if (!(present >> i & 1)) continue;
            const int source = first[i].source;
            first[i].result = present >> source & 1 ? first[source].value : ~0ull;
            first[i].state = READY;
        }
        any = true;
    }
    return any;
}

// A warp goes as far as it can before the next one starts, which is the worst case for a race.
void run_warp(int warp, int lanes) {
    do {
        Sequence order(lanes);
        for (int i = 0; i < lanes; ++i) {
            const int thread = 32 * warp + order.next();
            if (fibres[thread].state <= READY) run(thread);
        }
    } while (complete_shuffles(warp, lanes));
}

void run_block(int threads) {
    clock.block_start = ++clock.now;
    ++clock.now;  // or poisoning shared memory, dated at the start, would race with its first use
    for (int t = 0; t < threads; ++t) fibres[t].state = FRESH;
    for (;;) {
        Sequence order((threads + 31) / 32);
        for (int i = 0; i < order.count; ++i) {
            const int warp = order.next(), left = threads - 32 * warp;
            run_warp(warp, left < 32 ? left : 32);
        }
        const Fibre* waiting = nullptr;
        for (int t = 0; t < threads && !waiting; ++t)
            if (fibres[t].state != FINISHED) waiting = &fibres[t];
        if (!waiting) return;
        for (int t = 0; t < threads; ++t) {
            Fibre& fibre = fibres[t];
            clock.thread = t;
            if (fibre.state == AT_SHUFFLE) fail("a lane named in a warp's mask never arrived");
            const int line = fibre.state == FINISHED ? UNCHECKED : fibre.line;
            if (line != waiting->line) fail("not all threads reach the same barrier");
            if (fibre.state == AT_BARRIER) fibre.state = READY;
        }
        ++clock.now;
    }
}

uint3 unravel(long long flat, uint3 shape) {
    return {unsigned(flat % shape.x), unsigned(flat / shape.x % shape.y),
            unsigned(flat / shape.x / shape.y)};
}

void run_grid() {
    const int threads = launch->block.x * launch->block.y * launch->block.z;
    while (fibres_made < threads) make_fibre(fibres_made++);
    for (int t = 0; t < threads; ++t) fibres[t].index = unravel(t, launch->block);
    Sequence order(launch->block_count);
    for (long long i = 0; i < order.count; ++i) {
        block = unravel(launch->first_block + order.next(), launch->grid);
        run_block(threads);
    }
}

}  // namespace

uint3 thread_index() { return fibres[clock.thread].index; }
uint3 block_index() { return block; }
uint3 block_shape() { return launch->block; }
uint3 grid_shape() { return launch->grid; }
int lane() { return clock.thread & 31; }

bool on_stack(const char* address) {
    return (unsigned long)(address - stacks[clock.thread]) < (unsigned long)STACK_BYTES;
}

void barrier(int line) {
    fibres[clock.thread].line = line;
    wait(AT_BARRIER);
}

unsigned long long shuffle(unsigned mask, unsigned long long value, int source) {
    if (!(mask >> lane() & 1)) fail("a lane is missing from its own mask");
    Fibre& fibre = fibres[clock.thread];
    fibre.mask = mask, fibre.value = value, fibre.source = source;
    return wait(AT_SHUFFLE);
}

void fail(const char* format, ...) {
    const uint3 thread = fibres[clock.thread].index;
    const int used = snprintf(launch->fault, 100, "block (%u, %u, %u), thread (%u, %u, %u): ",
                              block.x, block.y, block.z, thread.x, thread.y, thread.z);
    va_list values;
    va_start(values, format);
    vsnprintf(launch->fault + used, sizeof launch->fault - used, format, values);
    va_end(values);
    _longjmp(abandon, 1);
}

extern "C" __attribute__((visibility("default"))) void emulator_launch(Launch* requested) {
    launch = requested;
    clock = {};
    seed = 1;
    watch_memory(launch);
    if (!_setjmp(abandon)) run_grid();
    release_memory();
}

}  // namespace emulator
