// How a source file adds its functions to gputv._native.
#pragma once
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <vector>

namespace gputv {

namespace nb = nanobind;

template <class T> using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

// The values of an array that Python may give as None.
template <class T> T* pointer(const Array<T>& array) { return array.is_valid() ? array.data() : nullptr; }

// An array argument that is never copied: a kernel's writes would go to the copy.
inline auto exact(const char* name) { return nb::arg(name).noconvert(); }

// A static `Bindings` registers a function that is called when the module is imported.
struct Bindings {
  using Function = void (*)(nb::module_&);
  explicit Bindings(Function function) { all().push_back(function); }
  static std::vector<Function>& all() {
    static std::vector<Function> functions;
    return functions;
  }
};

}  // namespace gputv
