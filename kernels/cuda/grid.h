// What the grid kernels share: the layout of a batch, and a site's neighbours in global memory.
//
// data, fidelity and primal are (items, channels, sites), dual is (items, components, channels,
// sites), and box is (items, channels, 2). A null fidelity means 1; plain noise has a null box.
// weight_map is (items, sites): each site's part of its item's weight, or null for 1.
// Blocks read their neighbours' state, so an iteration writes to a second pair of arrays.
#pragma once
#include "../data_terms.h"
#include "../site.h"
#include "../regularizers.h"

namespace gputv {

constexpr int MAX_AXES = 4;

// `shape_of` in gputv/_backends/cuda/arguments.py fills this.
template <class Real> struct Shape {
  Index length[MAX_AXES], sites, channels;
  Real scale[MAX_AXES];  // 1 / spacing
  int data_term, periodic;
};

// One item's input.
template <class Tv, class Real> struct Input {
  const Real *data, *fidelity, *box, *weight_map, *primal, *dual;
  Index elements;  // also the stride between components of the dual

  GPUTV_INLINE Input(const Shape<Real>& shape, Index item, const Real* all_data, const Real* all_fidelity,
                     const Real* all_box, const Real* all_maps, const Real* all_primal, const Real* all_dual)
      : elements(shape.channels * shape.sites) {
    data = all_data + item * elements;
    fidelity = all_fidelity ? all_fidelity + item * elements : nullptr;
    box = all_box ? all_box + item * shape.channels * 2 : nullptr;
    weight_map = all_maps ? all_maps + item * shape.sites : nullptr;
    primal = all_primal + item * elements;
    dual = all_dual + item * elements * Tv::components;
  }

  // What all sites of a channel share.
  template <bool General> GPUTV_INLINE Datum<Real> blank_datum(Index channel) const {
    if (General && box) return {Real(0), Real(1), box[2 * channel], box[2 * channel + 1]};
    return {Real(0), Real(1), Real(0), Real(0)};
  }

  template <bool General> GPUTV_INLINE Datum<Real> datum(Datum<Real> blank, Index element) const {
    blank.value = data[element];
    if (General && fidelity) blank.fidelity = fidelity[element];
    return blank;
  }
};

// One item's output.
template <class Tv, class Real> struct Output {
  Real *primal, *dual;
  Index elements;

  GPUTV_INLINE Output(const Shape<Real>& shape, Index item, Real* all_primal, Real* all_dual)
      : elements(shape.channels * shape.sites) {
    primal = all_primal + item * elements;
    dual = all_dual + item * elements * Tv::components;
  }

  GPUTV_INLINE void store_dual(Index element, const Real* values) const {
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) dual[j * elements + element] = values[j];
  }
};

template <class Tv, class Real>
GPUTV_INLINE void load_dual(const Real* dual, Index stride, Index element, Real* values) {
  GPUTV_UNROLL
  for (int j = 0; j < Tv::components; ++j) values[j] = dual[j * stride + element];
}

GPUTV_INLINE int thread_count() { return blockDim.x * blockDim.y * blockDim.z; }
GPUTV_INLINE int thread_rank() { return (threadIdx.z * blockDim.y + threadIdx.y) * blockDim.x + threadIdx.x; }

// The first launch of a run copies a finished item, after which both buffers hold it and the other
// launches skip it. `parts` consecutive blocks share the work.
template <class Tv, class Real>
GPUTV_INLINE void carry_over(const Input<Tv, Real>& from, const Output<Tv, Real>& to, unsigned parts) {
  const Index first = Index(blockIdx.x % parts) * thread_count() + thread_rank();
  _Pragma("unroll 1")
  for (Index element = first; element < from.elements; element += Index(parts) * thread_count()) {
    Real dual[Tv::components];
    load_dual<Tv>(from.dual, from.elements, element, dual);
    to.primal[element] = from.primal[element];
    to.store_dual(element, dual);
  }
}

// Which iterations a launch runs: `depth` of them, from number `iteration`.
struct Turn {
  Index iteration;
  Rule rule;
  int depth, first_launch;
};

// A site of the grid. Its neighbours wrap around, which is right for the dual under any boundary.
template <class Tv, class Real> struct Site {
  Index offset, coordinate[Tv::dims], length[Tv::dims], stride[Tv::dims];
  bool periodic;

  GPUTV_INLINE Site(const Shape<Real>& shape, Index site) : offset(site), periodic(shape.periodic) {
    GPUTV_UNROLL
    for (int k = Tv::dims - 1; k >= 0; --k) {
      length[k] = shape.length[k];
      stride[k] = k == Tv::dims - 1 ? 1 : stride[k + 1] * length[k + 1];
      coordinate[k] = k == 0 ? site : site % length[k];
      if (k > 0) site /= length[k];
    }
  }

  // Whether the difference of dual component j exists here.
  GPUTV_INLINE bool has(int j) const {
    const int k = j % Tv::dims;
    return periodic || (j < Tv::dims ? coordinate[k] + 1 < length[k] : coordinate[k] > 0);
  }

  // The next or the previous site along axis k.
  GPUTV_INLINE Site moved(int k, bool forward) const {
    const Index at = coordinate[k], last = length[k] - 1;
    Site other = *this;
    other.coordinate[k] = forward ? (at < last ? at + 1 : 0) : (at > 0 ? at - 1 : last);
    other.offset += (other.coordinate[k] - at) * stride[k];
    return other;
  }

  // The other end of the difference of dual component j.
  GPUTV_INLINE Site neighbour(int j) const { return moved(j % Tv::dims, j < Tv::dims); }

  // D'p, from the dual of one channel.
  GPUTV_INLINE Real minus_div(const Real* dual, Index component_stride, const Real* scale) const {
    Real own[Tv::components], across[Tv::components];
    load_dual<Tv>(dual, component_stride, offset, own);
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j)
      across[j] = dual[j * component_stride + moved(j % Tv::dims, j >= Tv::dims).offset];
    return adjoint<Tv>(own, across, scale);
  }

  // 1 or 0 for the forward and the backward gradient: whether all its differences exist here.
  GPUTV_INLINE void whole(Real* into) const {
    into[0] = into[1] = Real(1);
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j)
      if (!has(j)) into[j / Tv::dims] = Real(0);
  }
};

}  // namespace gputv
