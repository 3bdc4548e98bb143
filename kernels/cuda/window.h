// How a block of (columns, strips, channels) threads lies on the last two axes of a grid.
//
// The geometry is chosen at run time, by gputv/_backends/cuda/tiling.py. Each channel has its own
// threads, so one instantiation serves any number of channels that fits in a block.
#pragma once
#include "grid.h"

namespace gputv {

// Along one axis, window i starts at i * kept - halo and stores the results of the `kept` sites
// from i * kept on. An axis that fits in one window needs no halo.
struct Cut {
  int halo, kept, count;

  GPUTV_INLINE int coordinate(int window, int local) const { return window * kept - halo + local; }
  GPUTV_INLINE bool keeps(int local) const { return unsigned(local - halo) < unsigned(kept); }
};

GPUTV_INLINE int wrapped(int coordinate, int length) {
  const int rest = coordinate % length;
  return rest < 0 ? rest + length : rest;
}

// The same without a division, for a coordinate at most two steps outside.
GPUTV_INLINE int wrapped_nearby(int coordinate, int length) {
  const int once = coordinate < 0 ? coordinate + length : coordinate < length ? coordinate : coordinate - length;
  return length == 1 ? 0 : once;
}

GPUTV_INLINE bool exists(int coordinate, int length, bool periodic) {
  return periodic || unsigned(coordinate) < unsigned(length);
}

// Whether the difference from `coordinate` to the next site exists.
GPUTV_INLINE bool linked(int coordinate, int length, bool periodic) { return exists(coordinate, length - 1, periodic); }

// The ranks of a thread and of those around it. They wrap at the block's sides: what arrives from
// there is either right, as the window holds the whole axis, or spoils only the halo.
struct Ranks {
  int own, left, right, up, down;

  GPUTV_INLINE Ranks() : own(thread_rank()) {
    const int columns = blockDim.x, around = columns * (blockDim.y - 1);
    left = threadIdx.x > 0 ? own - 1 : own + (columns - 1);
    right = threadIdx.x + 1 < blockDim.x ? own + 1 : own - (columns - 1);
    up = threadIdx.y > 0 ? own - columns : own + around;
    down = threadIdx.y + 1 < blockDim.y ? own + columns : own - around;
  }
};

// The build that is not `General` spends its registers on more rows: it has plain noise and projects.
template <bool General, class Real> GPUTV_INLINE StepSizes<Real> specialised(StepSizes<Real> steps) {
  steps.fixed_point = General && steps.fixed_point;
  return steps;
}

// Visits the rank of each channel's thread at this thread's site, in the same order for them all.
template <class Visit> GPUTV_INLINE void for_each_channel(Visit visit) {
  const int stride = blockDim.x * blockDim.y;
  _Pragma("unroll 1")
  for (int rank = threadIdx.y * blockDim.x + threadIdx.x; rank < thread_count(); rank += stride) visit(rank);
}

}  // namespace gputv
