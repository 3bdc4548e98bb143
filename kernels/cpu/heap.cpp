// Lets the next solve reuse the pages of the last.
//
// glibc returns freed memory to the system once there is more of it than twice the largest block
// that it has seen freed, up to 32 MiB. A solve frees several blocks at once, so the next one would
// fault all their pages in again, which on a 512x512 image adds a quarter to its time.
#include <cstdlib>

#include "bindings.h"

namespace gputv {
namespace {

// Frees an untouched block of that size, as if the solve had used one. The GIL guards `largest`.
void expect_freed([[maybe_unused]] size_t bytes) {
#if defined(__GLIBC__)
  static size_t largest = 0;
  if (bytes <= largest || bytes >= size_t(32) << 20) return;
  void* volatile block = std::malloc(largest = bytes);
  std::free(block);
#endif
}

const Bindings bindings([](nb::module_& module) { module.def("expect_freed", expect_freed, nb::arg("bytes")); });

}  // namespace
}  // namespace gputv
