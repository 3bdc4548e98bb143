#include "bindings.h"

NB_MODULE(_native, module) {
  module.doc() = "The compiled CPU kernels of gputv. Private: arguments are checked in Python.";
  for (const auto add : gputv::Bindings::all()) add(module);
}
