// Tells Python which builds of the vectorised loops it may ask for: see instructions.h.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "bindings.h"

namespace gputv {
namespace {

// Those that this processor runs, the fastest first.
std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
#if defined(GPUTV_X86_DISPATCH)
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) names.push_back("avx512");
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) names.push_back("avx2");
#endif
  names.push_back("baseline");
  return names;
}

const Bindings bindings([](nb::module_& module) { module.def("instruction_sets", instruction_sets); });

}  // namespace
}  // namespace gputv
