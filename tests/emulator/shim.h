// As much of CUDA's vocabulary as the kernels use, for the host compiler. Shared memory must be
// static: no `extern __shared__`.
#pragma once
#include <stddef.h>

#include "runtime.h"

#define __CUDACC__ 1
#define __CUDACC_RTC__ 1
#define __global__
#define __device__
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
// Blocks run one after the other, so one copy serves them all. The alignment leaves a poisoned gap
// after most arrays.
#define __shared__ static __attribute__((aligned(4096)))

#define threadIdx (emulator::thread_index())
#define blockIdx (emulator::block_index())
#define blockDim (emulator::block_shape())
#define gridDim (emulator::grid_shape())

#define __trap() __builtin_trap()
#define __syncthreads() (emulator::barrier(__LINE__))

template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned delta) {
    const unsigned own = emulator::lane();
    unsigned long long bits = 0;
    __builtin_memcpy(&bits, &value, sizeof(T));
    bits = emulator::shuffle(mask, bits, own + delta < 32 ? own + delta : own);
    __builtin_memcpy(&value, &bits, sizeof(T));
    return value;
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
EMULATOR_UNARY(log)
EMULATOR_UNARY(log1p)
EMULATOR_BINARY(fmin)
EMULATOR_BINARY(fmax)
inline float rsqrt(float x) { return 1 / sqrt(x); }
inline float rsqrtf(float x) { return 1 / sqrt(x); }
inline double rsqrt(double x) { return 1 / sqrt(x); }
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
