// The CUDA vocabulary, for the host compiler. Shared memory must be static: no `extern __shared__`.
#pragma once
#include <stddef.h>

#include "runtime.h"

#define __CUDACC__ 1
#define __CUDACC_RTC__ 1
#define __CUDA_ARCH__ 800
#define __global__
#define __device__
#define __host__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
#define __grid_constant__
#define __align__(n) __attribute__((aligned(n)))
// Blocks run one after the other, so one copy serves them all. The alignment leaves a poisoned gap
// after most arrays.
#define __shared__ static __attribute__((aligned(4096)))

#define threadIdx (emulator::thread_index())
#define blockIdx (emulator::block_index())
#define blockDim (emulator::block_shape())
#define gridDim (emulator::grid_shape())
constexpr int warpSize = 32;

#define __syncthreads() ((void)emulator::barrier(__LINE__, false))
#define __syncthreads_count(vote) (emulator::barrier(__LINE__, vote))
#define __syncthreads_or(vote) (emulator::barrier(__LINE__, vote) != 0)
#define __syncthreads_and(vote) (emulator::barrier(__LINE__, !(vote)) == 0)

inline void __syncwarp(unsigned mask = ~0u) { emulator::exchange(emulator::SYNC_WARP, mask, 0, 0); }
inline unsigned __ballot_sync(unsigned mask, bool vote) {
    return emulator::exchange(emulator::BALLOT, mask, vote, 0);
}
inline int __any_sync(unsigned mask, bool vote) { return __ballot_sync(mask, vote) != 0; }
inline int __all_sync(unsigned mask, bool vote) { return __ballot_sync(mask, !vote) == 0; }

template <class T>
T __shfl_sync(unsigned mask, T value, int source, int width = 32) {
    unsigned long long bits = 0;
    __builtin_memcpy(&bits, &value, sizeof(T));
    source = (emulator::lane() & -width) | (source & (width - 1));
    bits = emulator::exchange(emulator::SHUFFLE, mask, bits, source);
    __builtin_memcpy(&value, &bits, sizeof(T));
    return value;
}
template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned delta, int width = 32) {
    const unsigned own = emulator::lane() & (width - 1);
    return __shfl_sync(mask, value, own >= delta ? own - delta : own, width);
}
template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned delta, int width = 32) {
    const unsigned own = emulator::lane() & (width - 1);
    return __shfl_sync(mask, value, own + delta < unsigned(width) ? own + delta : own, width);
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int bits) {
    return __shfl_sync(mask, value, emulator::lane() ^ bits);
}

template <class T>
T __ldg(const T* address) {
    return *address;
}

namespace emulator {
template <class T>
struct Same {
    using Type = T;
};
}  // namespace emulator

// Threads take turns, so anything between two barriers is atomic. Accesses through `volatile` have
// their bounds checked and are exempt from the search for races.
#define EMULATOR_ATOMIC(name, result)                                  \
    template <class T>                                                 \
    T name(T* address, typename emulator::Same<T>::Type value) {       \
        const T old = *static_cast<volatile T*>(address);              \
        *static_cast<volatile T*>(address) = result;                   \
        return old;                                                    \
    }
EMULATOR_ATOMIC(atomicAdd, old + value)
EMULATOR_ATOMIC(atomicMin, value < old ? value : old)
EMULATOR_ATOMIC(atomicMax, value > old ? value : old)
EMULATOR_ATOMIC(atomicOr, old | value)
EMULATOR_ATOMIC(atomicExch, value)

template <class T>
T atomicCAS(T* address, typename emulator::Same<T>::Type expected,
            typename emulator::Same<T>::Type value) {
    const T old = *static_cast<volatile T*>(address);
    if (old == expected) *static_cast<volatile T*>(address) = value;
    return old;
}

#define EMULATOR_UNARY(name)                                          \
    inline float name(float x) { return __builtin_##name##f(x); }     \
    inline float name##f(float x) { return __builtin_##name##f(x); }  \
    inline double name(double x) { return __builtin_##name(x); }
#define EMULATOR_BINARY(name)                                                     \
    inline float name(float x, float y) { return __builtin_##name##f(x, y); }     \
    inline float name##f(float x, float y) { return __builtin_##name##f(x, y); }  \
    inline double name(double x, double y) { return __builtin_##name(x, y); }

// In a namespace, or these would replace the C library's functions that the builtins call.
namespace emulator::mathematics {
EMULATOR_UNARY(sqrt)
EMULATOR_UNARY(fabs)
EMULATOR_UNARY(floor)
EMULATOR_UNARY(exp)
EMULATOR_UNARY(log)
EMULATOR_UNARY(log1p)
EMULATOR_BINARY(fmin)
EMULATOR_BINARY(fmax)
EMULATOR_BINARY(copysign)
inline float rsqrt(float x) { return 1 / sqrt(x); }
inline float rsqrtf(float x) { return 1 / sqrt(x); }
inline double rsqrt(double x) { return 1 / sqrt(x); }
inline float __fdividef(float x, float y) { return x / y; }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
template <class A, class B>
auto min(A x, B y) -> decltype(x + y) {
    return y < x ? y : x;
}
template <class A, class B>
auto max(A x, B y) -> decltype(x + y) {
    return y > x ? y : x;
}
}  // namespace emulator::mathematics
using namespace emulator::mathematics;
