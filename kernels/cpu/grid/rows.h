// Walking along one row of a grid, a Pack at a time, and gathering a site's neighbours.
#pragma once
#include "../../data_terms.h"
#include "../../site.h"
#include "../pack.h"
#include "grid.h"

namespace gputv {
inline namespace GPUTV_ISA {

// A Pack whose sites and their neighbours all lie inside the row.
template <class Real> struct Inner {
  using V = Pack<Real>;
  Index x;
  GPUTV_INLINE V here(const Real* row) const { return V::load(row + x); }
  GPUTV_INLINE V before(const Real* row, bool) const { return V::load(row + x - 1); }
  GPUTV_INLINE V after(const Real* row, bool) const { return V::load(row + x + 1); }
  GPUTV_INLINE void store(Real* row, V value) const { value.store(row + x); }
  GPUTV_INLINE V inside(V value) const { return value; }
  GPUTV_INLINE V has_before(V value) const { return value; }
  GPUTV_INLINE V has_after(V value) const { return value; }
};

// The first or last Pack. Past an end lies the other end (`wrap`) or the end itself.
template <class Real> struct Edge {
  using V = Pack<Real>;
  Index x, width;
  int count, first, last;  // lanes: visited; the first with a site before; with one after
  GPUTV_INLINE Edge(Index x, Index stop, Index width)
      : x(x), width(width), count(V::within(stop - x)), first(x == 0), last(V::within(width - x - 1)) {}

  GPUTV_INLINE V here(const Real* row) const { return V::load(row + x, 0, count, 0); }
  GPUTV_INLINE V before(const Real* row, bool wrap) const {
    return V::load(row + x - 1, first, count, row[wrap ? width - 1 : 0]);
  }
  GPUTV_INLINE V after(const Real* row, bool wrap) const {
    return V::load(row + x + 1, 0, last, row[wrap ? 0 : width - 1]);
  }
  GPUTV_INLINE void store(Real* row, V value) const { value.store(row + x, count); }
  GPUTV_INLINE V inside(V value) const { return select(V::between(0, count), value, V(0)); }
  GPUTV_INLINE V has_before(V value) const { return select(V::between(first, count), value, V(0)); }
  GPUTV_INLINE V has_after(V value) const { return select(V::between(0, last), value, V(0)); }
};

// Visits the sites [start, stop) of a row.
template <class Real, class Visit>
GPUTV_INLINE void for_each_pack(Index start, Index stop, Index width, Visit visit) {
  constexpr int lanes = Pack<Real>::lanes;
  for (Index x = start; x < stop;) {
    visit(Edge<Real>(x, stop, width));
    for (x += lanes; x + lanes < stop; x += lanes) visit(Inner<Real>{x});
  }
}

// A slab of the state, or one frame of it, in the grid or in a band's private copy.
template <class Real> struct Slab {
  Real *primal, *dual;  // null beyond a Neumann border
  Index channel_stride;
  Index origin;  // of the slab's sites in the grid's data
  Index frame, frame_stride;
};

// Offsets from a row or a frame to those before and after it in its slab.
struct Beside {
  Index before, after;
  bool has_before, has_after;

  GPUTV_INLINE Beside(Index at, Index length, Index stride, bool periodic) {
    const Index around = (length - 1) * stride;
    before = at > 0 ? -stride : around;
    after = at + 1 < length ? stride : -around;
    has_before = periodic || at > 0;
    has_after = periodic || at + 1 < length;
  }
  template <class Real>
  GPUTV_INLINE Beside(const Grid<Real>& grid, Index row) : Beside(row, grid.rows, grid.width, grid.periodic) {}
};

// The rows from which D'p is formed, for one row of one channel.
template <class Tv, class Real> struct AdjointRows {
  const Real *own[Tv::components], *across[Tv::components];

  GPUTV_INLINE AdjointRows(const Grid<Real>& grid, const Slab<Real>* slab, const Real* zero, Index row, Index channel) {
    const Beside rows(grid, row), frames(slab->frame, grid.frames, slab->frame_stride, grid.periodic);
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) {
      const auto in = [&](const Slab<Real>& s) {
        return s.dual + (j * grid.channels + channel) * s.channel_stride + row * grid.width;
      };
      const bool forward = j < Tv::dims;
      const Slab<Real>& other = slab[forward ? -1 : 1];
      own[j] = in(*slab);
      const Along way = along(Tv::dims, grid.frame_axis, j % Tv::dims);
      if (way == WIDTH) across[j] = own[j];
      else if (way == SLABS) across[j] = other.dual ? in(other) : zero;
      else if (way == ROWS) across[j] = own[j] + (forward ? rows.before : rows.after);
      else across[j] = own[j] + (forward ? frames.before : frames.after);
    }
  }

  template <class At> GPUTV_INLINE Pack<Real> minus_div(const At& at, const Real* scale) const {
    Pack<Real> dual[Tv::components], other[Tv::components];
    GPUTV_UNROLL
    for (int j = 0; j < Tv::components; ++j) {
      dual[j] = at.here(own[j]);
      if (j % Tv::dims != Tv::dims - 1) other[j] = at.here(across[j]);
      else other[j] = j < Tv::dims ? at.before(own[j], true) : at.after(own[j], true);
    }
    return adjoint<Tv>(dual, other, scale);
  }
};

// The data and its fidelity, for one row of one channel.
template <bool IsPlain, class Real> struct DataRow {
  using V = Pack<Real>;
  const Real *data, *fidelity = nullptr;
  Real low = 0, high = 0;
  int data_term;

  GPUTV_INLINE DataRow(const Grid<Real>& grid, const Slab<Real>& slab, Index row, Index channel)
      : data_term(grid.data_term) {
    const Index offset = channel * grid.sites + row * grid.width + slab.origin;
    data = grid.data + offset;
    if constexpr (!IsPlain) {
      if (grid.fidelity) fidelity = grid.fidelity + offset;
      low = grid.box[2 * channel];
      high = grid.box[2 * channel + 1];
    }
  }

  template <class At> GPUTV_INLINE Datum<V> datum(const At& at) const {
    return {at.here(data), fidelity ? at.here(fidelity) : V(1), V(low), V(high)};
  }

  template <class Visit> GPUTV_INLINE void with_data_term(Visit visit) const {
    gputv::with_data_term<IsPlain ? PLAIN_TERM : OTHER_TERMS>(data_term, visit);
  }
};

// The rows from which differences are formed, for one row of the first channel.
template <class Tv, class Real> struct GradientRows {
  using V = Pack<Real>;
  const Real *own, *before[Tv::dims], *after[Tv::dims];
  bool periodic, has_before = true, has_after = true;

  // `lower` and `upper` are the slabs on either side of `slab`, or null.
  GPUTV_INLINE GradientRows(const Grid<Real>& grid, const Real* lower, const Real* slab, const Real* upper, Index row,
                            Index frame = 0, Index frame_stride = 0)
      : own(slab + row * grid.width), periodic(grid.periodic) {
    GPUTV_UNROLL
    for (int k = 0; k < Tv::dims - 1; ++k) {
      const Along way = along(Tv::dims, grid.frame_axis, k);
      if (way == SLABS) {
        has_before &= lower != nullptr;
        has_after &= upper != nullptr;
        before[k] = lower ? lower + row * grid.width : own;
        after[k] = upper ? upper + row * grid.width : own;
      } else {
        const Beside beside = way == ROWS ? Beside(grid, row) : Beside(frame, grid.frames, frame_stride, periodic);
        has_before &= beside.has_before;
        has_after &= beside.has_after;
        before[k] = beside.has_before ? own + beside.before : own;
        after[k] = beside.has_after ? own + beside.after : own;
      }
    }
  }

  template <class At> GPUTV_INLINE void rises(const At& at, Index offset, V* into) const {
    V next[Tv::dims], previous[Tv::dims];
    GPUTV_UNROLL
    for (int k = 0; k < Tv::dims; ++k) {
      const bool in_row = k == Tv::dims - 1;
      next[k] = in_row ? at.after(own + offset, periodic) : at.here(after[k] + offset);
      if constexpr (Tv::sides == 2)
        previous[k] = in_row ? at.before(own + offset, periodic) : at.here(before[k] + offset);
    }
    differences<Tv>(at.here(own + offset), next, previous, into);
  }

  template <class At> GPUTV_INLINE void whole(const At& at, V* into) const {
    into[0] = periodic ? V(1) : at.has_after(V(has_after));
    into[1] = periodic ? V(1) : at.has_before(V(has_before));
  }
};

template <class Tv, class At, class Real>
GPUTV_INLINE void load_dual(const At& at, const Real* row, Index stride, Pack<Real>* dual) {
  GPUTV_UNROLL
  for (int j = 0; j < Tv::components; ++j) dual[j] = at.here(row + j * stride);
}

template <class Tv, class At, class Real>
GPUTV_INLINE void store_dual(const At& at, Real* row, Index stride, const Pack<Real>* dual) {
  GPUTV_UNROLL
  for (int j = 0; j < Tv::components; ++j) at.store(row + j * stride, dual[j]);
}

// D and D' depend on the number of sides alone, so the kinds of TV share their primal loops.
template <class Tv> using Links = Stencil<Tv::dims, Tv::sides, 1>;

template <class Real> GPUTV_INLINE Slab<Real> slab_in(const Grid<Real>& grid, Index index, Index frame = 0) {
  if (index < 0 || index >= grid.slabs) {
    if (!grid.periodic) return {};
    index = (index % grid.slabs + grid.slabs) % grid.slabs;
  }
  const Index origin = index * grid.slab_stride + frame * grid.frame_stride;
  return {grid.primal + origin, grid.dual + origin, grid.sites, origin, frame, grid.frame_stride};
}

}  // namespace GPUTV_ISA
}  // namespace gputv
