// How a source file adds its functions to gputv._native.
#pragma once
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <vector>

namespace gputv {

namespace nb = nanobind;

template <class T> using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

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
