// Vectorised loops are compiled once for each instruction set, and one is picked at run time.
//
// Such a file uses nothing of the C++ library, whose inline functions the linker would share
// between the instruction sets. Each build has a namespace of its own, named GPUTV_ISA.
#pragma once

// Declares a function template in the namespace of every instruction set.
#define GPUTV_FOR_EACH_ISA(...) \
  inline namespace baseline { __VA_ARGS__; } \
  inline namespace avx2 { __VA_ARGS__; } \
  inline namespace avx512 { __VA_ARGS__; }

// That function, for a name among `instruction_sets()`.
#if defined(GPUTV_X86_DISPATCH)
#define GPUTV_FOR_ISA(name, function) \
  (name == "avx512" ? &avx512::function : name == "avx2" ? &avx2::function : &baseline::function)
#else
#define GPUTV_FOR_ISA(name, function) (&baseline::function)
#endif

// One function with all that it calls inlined. Marking the callees instead takes far longer to build.
#if defined(__GNUC__)
#define GPUTV_UNIT __attribute__((noinline, flatten))
#else
#define GPUTV_UNIT
#endif
