// What translated PTX is written in: its types, and the operations that C++ has no operator for.
#include "runtime.h"
using namespace emulator;

#define FUNCTION extern "C" __attribute__((visibility("default"))) void
#define INLINE static inline __attribute__((always_inline))

using u64 = unsigned long long;
#define INTEGERS(width, type)                                \
    using s##width = signed type;                            \
    using u##width = unsigned type;                          \
    using b##width = unsigned type;                          \
    INLINE s##width to_s##width(u64 x) { return x; }         \
    INLINE u##width to_u##width(u64 x) { return x; }         \
    INLINE b##width to_b##width(u64 x) { return x; }
INTEGERS(8, char) INTEGERS(16, short) INTEGERS(32, int) INTEGERS(64, long long)

using pred = bool;
INLINE pred to_pred(u64 x) { return x; }
template <class Integer> INLINE u64 bits(Integer x) { return x; }

#define FLOAT(width, type)                                                               \
    using f##width = type;                                                               \
    INLINE type to_f##width(u64 x) { return __builtin_bit_cast(type, u##width(x)); }     \
    INLINE u64 bits(type x) { return __builtin_bit_cast(u##width, x); }
FLOAT(16, _Float16) FLOAT(32, float) FLOAT(64, double)

// A subnormal number becomes a zero of its sign.
INLINE f32 flush(f32 x) { return to_f32(bits(x) & 0x7f800000 ? bits(x) : bits(x) & 0x80000000); }

// A kernel keeps only 32 bits of an address in shared memory. Its arrays lie within 2 GiB of this.
static char landmark;
INLINE u64 shared_address(u32 low) { return u64(&landmark) + s32(low - u32(u64(&landmark))); }

INLINE f32 root(f32 x) { return __builtin_sqrtf(x); }
INLINE f64 root(f64 x) { return __builtin_sqrt(x); }
INLINE f32 fused(f32 x, f32 y, f32 z) { return __builtin_fmaf(x, y, z); }
INLINE f64 fused(f64 x, f64 y, f64 z) { return __builtin_fma(x, y, z); }
INLINE long double fused(long double x, long double y, long double z) { return x * y + z; }
template <class T> INLINE T absolute(T x) { return x <= 0 ? 0 - x : x; }
template <class T> INLINE T saturate(T x) { return x > 1 ? 1 : x > 0 ? x : 0; }

// On a device, dividing an integer by zero is no fault.
template <class T> INLINE T divide(T x, T y) { return T(0.5) == 0 && y == 0 ? T(-1) : x / y; }

// The direction is -1 for down, 1 for up, and 0 for towards zero.
template <class Float> INLINE Float round_towards(long double exact, int direction) {
    const Float nearest = exact;
    const bool up = direction ? direction > 0 : exact < 0;
    if (!(up ? nearest < exact : nearest > exact)) return nearest;
    const u64 next = bits(nearest) + (up == (exact > 0) ? 1 : -1);
    return sizeof(Float) == 4 ? to_f32(next) : to_f64(next);
}

template <class Integer> INLINE Integer to_integer(long double x) {
    const Integer most = ~0ull >> (64 - 8 * sizeof(Integer) + (Integer(-1) < 0)), least = ~most;
    return x != x ? 0 : x >= most ? most : x <= least ? least : Integer(x);
}

template <class T> INLINE T shift_left(T x, u32 n) { return n < 8 * sizeof x ? x << n : 0; }
template <class T> INLINE T shift_right(T x, u32 n) { return n < 8 * sizeof x ? x >> n : -(x < 0); }
template <class T> INLINE int leading_zeros(T x) {
    return (x ? __builtin_clzll(x) : 64) - (64 - 8 * sizeof x);
}
template <class T> INLINE T extract_bits(T x, u8 start, u8 count) {
    return shift_right(shift_left(x, 8 * sizeof x - start - count), 8 * sizeof x - count);
}
template <class T> INLINE T insert_bits(T field, T x, u8 start, u8 count) {
    const T mask = shift_left(T(shift_left(T(1), count) - 1), start);
    return (x & ~mask) | (shift_left(field, start) & mask);
}
INLINE u32 permute_bytes(u32 low, u32 high, u32 choices) {
    u32 result = 0;
    for (int i = 0; i < 4; ++i, choices >>= 4) {
        const s8 byte = (u64(high) << 32 | low) >> 8 * (choices & 7);
        result |= u32(u8(choices & 8 ? byte >> 7 : byte)) << 8 * i;
    }
    return result;
}

// The lane that a shuffle reads, or -1 if that lies outside this lane's segment of the warp.
INLINE int source_lane(int wanted, u32 segments, bool within_segment) {
    const int mask = segments >> 8 & 31, first = lane() & mask;
    if (within_segment) wanted = first | (wanted & ~mask);
    return wanted >= first && wanted <= (first | (31 & ~mask)) ? wanted : -1;
}
