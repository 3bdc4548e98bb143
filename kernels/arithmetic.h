// The operations that the per-site templates need beyond + - * /.
//
// A value type V is float or double on a GPU, and a Pack of them (cpu/pack.h) on a CPU. The
// headers in this folder use no standard library, because NVRTC has none.
#pragma once

#if defined(__CUDACC_RTC__) || defined(__CUDACC__)
#define GPUTV_INLINE __device__ __forceinline__
#define GPUTV_UNROLL _Pragma("unroll")
#elif defined(__GNUC__)
#include <math.h>
#define GPUTV_INLINE inline
#define GPUTV_UNROLL _Pragma("GCC unroll 8")
#else
#include <math.h>
#define GPUTV_INLINE __forceinline
#define GPUTV_UNROLL
#endif

namespace gputv {

using Index = long long;

// Ends a launch that was given an unknown code. On a CPU the bindings have refused it before.
GPUTV_INLINE void refuse() {
#if defined(__CUDACC_RTC__) || defined(__CUDACC__)
  __trap();
#elif defined(__GNUC__)
  __builtin_trap();
#endif
}

template <class V> struct Limits;
template <> struct Limits<float> {
  static constexpr float epsilon = 1.1920929e-7f;
  static constexpr float tiny = 1e-36f;  // a normal number whose reciprocal is finite
};
template <> struct Limits<double> {
  static constexpr double epsilon = 2.220446049250313e-16;
  static constexpr double tiny = 1e-290;
};

template <class V> GPUTV_INLINE V select(bool condition, V a, V b) { return condition ? a : b; }

#if defined(__CUDACC_RTC__) || defined(__CUDACC__)
GPUTV_INLINE float maximum(float a, float b) { return fmaxf(a, b); }
GPUTV_INLINE float minimum(float a, float b) { return fminf(a, b); }
GPUTV_INLINE double maximum(double a, double b) { return fmax(a, b); }
GPUTV_INLINE double minimum(double a, double b) { return fmin(a, b); }
GPUTV_INLINE float inverse_root(float a) { return rsqrtf(a); }
GPUTV_INLINE double inverse_root(double a) { return rsqrt(a); }
#else
GPUTV_INLINE float maximum(float a, float b) { return a > b ? a : b; }
GPUTV_INLINE float minimum(float a, float b) { return a < b ? a : b; }
GPUTV_INLINE double maximum(double a, double b) { return a > b ? a : b; }
GPUTV_INLINE double minimum(double a, double b) { return a < b ? a : b; }
GPUTV_INLINE float inverse_root(float a) { return 1.0f / sqrtf(a); }
GPUTV_INLINE double inverse_root(double a) { return 1.0 / sqrt(a); }
#endif

GPUTV_INLINE float root(float a) { return sqrtf(a); }
GPUTV_INLINE double root(double a) { return sqrt(a); }

// log(a / b) for positive a and b, accurate where they are close.
GPUTV_INLINE float log_ratio(float a, float b) {
  return a < 0.5f * b ? logf(a / b) : log1pf((a - b) / b);
}
GPUTV_INLINE double log_ratio(double a, double b) {
  return a < 0.5 * b ? log(a / b) : log1p((a - b) / b);
}

template <class V> GPUTV_INLINE V over_root(V a, V b) { return a * inverse_root(b); }
template <class V> GPUTV_INLINE V absolute(V a) { return maximum(a, -a); }
template <class V> GPUTV_INLINE V clamp(V a, V low, V high) {
  return minimum(maximum(a, low), high);
}
template <class V> GPUTV_INLINE V limit(V a, V size) { return clamp(a, -size, size); }
template <class V> GPUTV_INLINE V at_least_tiny(V a) { return maximum(a, V(Limits<V>::tiny)); }

}  // namespace gputv
