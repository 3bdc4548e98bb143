// Sees every load and store of a kernel: checks its bounds, looks for races, and counts its bytes.
//
// Kernels are compiled with -fsanitize=thread, which puts a call before each access, and are linked
// to the functions at the end of this file in place of the sanitizer's own library.
#include <stdlib.h>
#include <string.h>

#include "runtime.h"

namespace emulator {
namespace {

// `who` is a thread, or SEVERAL. Time 0 means never.
struct Access {
    unsigned time;
    int who;
};
constexpr int SEVERAL = -1;
constexpr int MAX_REGIONS = 64;

struct History {
    Access write, read;
};

Launch* watched;
History* histories[MAX_REGIONS];
History* shared_history;

bool by_other_block(Access access) { return access.time && access.time < clock.block_start; }

bool synchronised_since(Access access) { return access.time < clock.now; }

void check_order(Access earlier, const char* what, int argument) {
    if (by_other_block(earlier))
        fail("race on argument %d: another block %s the same element", argument, what);
    if (earlier.who == clock.thread || synchronised_since(earlier)) return;
    if (argument < 0) fail("race on shared memory: another thread %s it with no barrier since", what);
    fail("race on argument %d: another thread %s it with no barrier since", argument, what);
}

void record(History& history, bool write, int argument) {
    check_order(history.write, "wrote", argument);
    Access& read = history.read;
    if (write) {
        check_order(read, "read", argument);
        history.write = {clock.now, clock.thread};
    } else if (!by_other_block(read)) {
        const bool alone = read.who == clock.thread || synchronised_since(read);
        read = {clock.now, alone ? clock.thread : SEVERAL};
    }
}

// Shared memory is followed word by word, and is poisoned when a block first touches it.
void access_shared(char* address, long long size, bool write, bool may_race) {
    const long long offset = address - watched->shared_begin;
    for (long long word = offset / 4; 4 * word < offset + size; ++word) {
        History& history = shared_history[word];
        if (history.write.time < clock.block_start) {
            memset(watched->shared_begin + 4 * word, 0xff, 4);
            history = {{clock.block_start, clock.thread}, {}};
        }
        if (watched->check_races && !may_race && size >= 4) record(history, write, -1);
    }
}

bool is_parameter(const char* address, long long size) {
    const char* table = reinterpret_cast<char*>(watched->arguments);
    if (address >= table && address < table + watched->argument_count * sizeof(void*)) return true;
    for (int i = 0; i < watched->argument_count; ++i) {
        const char* begin = static_cast<char*>(watched->arguments[i]);
        if (address >= begin && address + size <= begin + watched->argument_sizes[i]) return true;
    }
    return false;
}

void access(char* address, long long size, bool write, bool may_race) {
    if (!watched || on_stack(address)) return;
    if (address >= watched->shared_begin && address + size <= watched->shared_end)
        return access_shared(address, size, write, may_race);
    for (int i = 0; i < watched->region_count; ++i) {
        Region& region = watched->regions[i];
        const long long offset = address - region.begin;
        if (offset < 0 || offset + size > region.size) continue;
        (write ? region.bytes_written : region.bytes_read) += size;
        if (!watched->check_races || may_race) return;
        const int shift = __builtin_ctzll(region.item_size);
        for (long long item = offset >> shift; item << shift < offset + size; ++item)
            record(histories[i][item], write, region.argument);
        return;
    }
    const bool constant = address >= watched->image_begin && address < watched->shared_begin;
    if (!write && (constant || is_parameter(address, size))) return;

    const Region* nearest = nullptr;
    long long distance = 1ll << 62;
    for (const Region* region = watched->regions; region < watched->regions + watched->region_count;
         ++region) {
        const long long offset = address - region->begin;
        const long long away = offset < 0 ? -offset : offset - region->size;
        if (away < distance) distance = away, nearest = region;
    }
    const char* const what = write ? "write" : "read";
    if (!nearest || (unsigned long)address < 1 << 24) fail("%s through a null pointer", what);
    fail("out-of-bounds %s at byte %lld of argument %d, which has %lld", what,
         (long long)(address - nearest->begin), nearest->argument, nearest->size);
}

History* blank_history(long long items) {
    return static_cast<History*>(calloc(items + 1, sizeof(History)));
}

}  // namespace

void watch_memory(Launch* started) {
    watched = started;
    shared_history = blank_history((watched->shared_end - watched->shared_begin) / 4);
    for (int i = 0; i < watched->region_count; ++i) {
        const Region& region = watched->regions[i];
        histories[i] = blank_history(watched->check_races ? region.size / region.item_size : 0);
    }
}

void release_memory() {
    free(shared_history);
    for (int i = 0; i < watched->region_count; ++i) free(histories[i]);
    watched = nullptr;
}

#define HOOK extern "C" __attribute__((visibility("default"))) void
#define HOOKS(size)                                                                     \
    HOOK __tsan_read##size(char* at) { access(at, size, false, false); }                \
    HOOK __tsan_write##size(char* at) { access(at, size, true, false); }                \
    HOOK __tsan_volatile_read##size(char* at) { access(at, size, false, true); }        \
    HOOK __tsan_volatile_write##size(char* at) { access(at, size, true, true); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
HOOK __tsan_read_range(char* at, long size) { access(at, size, false, false); }
HOOK __tsan_write_range(char* at, long size) { access(at, size, true, false); }
HOOK __tsan_init() {}

}  // namespace emulator
