// What the pieces of the emulator say to each other: the shim that a kernel is compiled over, the
// scheduler, the memory checker, and launcher.py, whose ctypes structures mirror Region and Launch.
#pragma once

struct uint3 {
    unsigned x, y, z;
};

namespace emulator {

// The bytes of one array argument, or of several that overlap.
struct Region {
    char* begin;
    long long size, item_size;
    int argument;
    long long bytes_read, bytes_written;
};

enum Order { FORWARD, BACKWARD, SHUFFLED };

struct Launch {
    void (*entry)(void**);
    void** arguments;
    long long* argument_sizes;
    int argument_count;
    Region* regions;
    int region_count;
    char *image_begin, *shared_begin, *shared_end;
    uint3 grid, block;
    long long first_block, block_count;
    int order, check_races;
    char fault[400];
};

#pragma GCC visibility push(default)
// `const` lets the compiler treat these like the registers that they are on a device.
__attribute__((const)) uint3 thread_index();
__attribute__((const)) uint3 block_index();
__attribute__((const)) uint3 block_shape();
__attribute__((const)) uint3 grid_shape();
__attribute__((const)) int lane();

// Waits for the whole block, which must be at the same line of the source.
void barrier(int line);
constexpr int UNCHECKED = 0;  // as a line: threads may have returned, as in some of CuPy's kernels
// Waits for the lanes of `mask`, and returns the value of lane `source`.
unsigned long long shuffle(unsigned mask, unsigned long long value, int source);
// Ends the launch with this fault.
[[noreturn]] __attribute__((format(printf, 1, 2))) void fail(const char* format, ...);
#pragma GCC visibility pop

// A clock that ticks when a block starts and at each barrier. It orders accesses to memory.
struct Clock {
    unsigned now, block_start;
    int thread;  // the one that is running
};

extern Clock clock;
bool on_stack(const char* address);
void watch_memory(Launch* launch);
void release_memory();

}  // namespace emulator
