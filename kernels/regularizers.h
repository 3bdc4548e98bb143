// The kinds of total variation on a grid. References: gputv/_problem/regularizers/.
//
// A site's dual has a component per forward difference and, where `sides` is 2, as many again for
// the backward ones. Consecutive components form `groups` equal groups; each group, over all
// channels, lies in a ball of radius share * weight.
#pragma once
#include "arithmetic.h"

namespace gputv {

template <int Dims, int Sides, int Groups> struct Stencil {
  static constexpr int dims = Dims, sides = Sides, groups = Groups;
  static constexpr int components = Dims * Sides, members = components / Groups;
  static constexpr float share = 1;
  // Whether a group counts only at sites where all its differences exist.
  static constexpr bool whole_gradients = false;
  static constexpr bool signed_components = false;
  // The part of a vector that the magnitude counts.
  template <class V> static GPUTV_INLINE V cone(int, V value) { return value; }
};

template <int Dims> struct Isotropic : Stencil<Dims, 1, 1> {
  static constexpr int code = 0;
};

template <int Dims> struct Anisotropic : Stencil<Dims, 1, Dims> {
  static constexpr int code = 1;
};

template <int Dims> struct Upwind : Stencil<Dims, 2, 1> {
  static constexpr int code = 2;
  static constexpr bool signed_components = true;
  template <class V> static GPUTV_INLINE V cone(int component, V value) {
    return component < Dims ? minimum(value, V(0)) : maximum(value, V(0));
  }
};

template <int Dims> struct Symmetric : Stencil<Dims, 2, 2> {
  static constexpr int code = 3;
  static constexpr float share = 0.5f;
  static constexpr bool whole_gradients = true;
};

}  // namespace gputv
