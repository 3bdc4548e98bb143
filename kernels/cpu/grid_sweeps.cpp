// Edge-colour sweeps with momentum over Neumann grids of any dimension, for one channel.
//
// A grid is a stack of slabs along its first axis. The colours run from the last axis to the
// first, even edges before odd ones, so one pass does a whole sweep: it makes a slab's primal from
// the extrapolated dual, levels the edges inside the slab, and then those to the slabs before it.
// In 2-D that reads five arrays and writes two. Twin: gputv/_models/sweeps/grid.py.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <string>

#include "../edge_update.h"
#include "bindings.h"
#include "threads.h"

namespace gputv {
namespace {

constexpr Index TASK_ELEMENTS = 16384;  // less work than this does not repay a thread

template <class Real> struct Axis {
  Index length, stride;
  Real scale, step;
};

// One sweep over one item. `next` holds the dual of the sweep before `dual`, and gets the new one.
template <class Real> struct Pass {
  const Axis<Real>* axes;
  int dims;
  Index slabs, slab, sites;
  const Real *data, *dual;
  Real *primal, *next;
  Real radius, momentum;
  bool keep;  // whether the primal is wanted afterwards
};

template <class Real>
GPUTV_INLINE void level_lines(Real* __restrict tail, Real* __restrict head, Real* __restrict dual, Index count,
                              Axis<Real> axis, Real radius) {
  for (Index i = 0; i < count; ++i)
    dual[i] = level(tail[i], head[i], dual[i], axis.step, radius, axis.scale, axis.scale);
}

// The even duals wait in `even`, so that both loops store without gaps and can be vectorised.
template <class Real>
GPUTV_INLINE void level_row(Real* __restrict u, Real* __restrict dual, Real* __restrict even, Axis<Real> axis,
                            Real radius) {
  const Index evens = axis.length / 2, odds = (axis.length - 1) / 2;
  for (Index j = 0; j < evens; ++j)
    even[j] = level(u[2 * j], u[2 * j + 1], dual[2 * j], axis.step, radius, axis.scale, axis.scale);
  for (Index j = 0; j < odds; ++j) {
    const Real odd = level(u[2 * j + 1], u[2 * j + 2], dual[2 * j + 1], axis.step, radius, axis.scale, axis.scale);
    dual[2 * j] = even[j];
    dual[2 * j + 1] = odd;
  }
  if (evens > odds) dual[2 * odds] = even[odds];
}

// u = f - D'p for the first axis, whose dual is extrapolated again when its edges are levelled.
template <class Real> GPUTV_INLINE void start_slab(const Pass<Real>& pass, Index index, Real* __restrict u) {
  const Index at = index * pass.slab, back = index > 0 ? pass.slab : 0;
  const Real *data = pass.data + at, *now = pass.dual + at, *before = pass.next + at;
  const Real momentum = pass.momentum, leaving = pass.dims > 1 ? pass.axes[0].scale : 0;
  const Real entering = index > 0 ? leaving : 0;
  for (Index i = 0, count = pass.slab; i < count; ++i)
    u[i] = data[i] + leaving * extrapolate(now[i], before[i], momentum) -
           entering * extrapolate(now[i - back], before[i - back], momentum);
}

template <class Real>
GPUTV_INLINE void extrapolate_line(const Real* __restrict now, Real* __restrict next, Index count, Real momentum) {
  for (Index i = 0; i < count; ++i) next[i] = extrapolate(now[i], next[i], momentum);
}

template <class Real>
GPUTV_INLINE void sweep_slab(const Pass<Real>& pass, Index index, Real* __restrict u, Real* even) {
  const Index size = pass.slab;
  const int inner = pass.dims > 1;
  start_slab(pass, index, u);
  for (int k = inner; k < pass.dims; ++k) {
    const Axis<Real> axis = pass.axes[k];
    Real* const dual = pass.next + k * pass.sites + index * size;
    extrapolate_line(pass.dual + k * pass.sites + index * size, dual, size, pass.momentum);
    // The dual at the end of a line is 0, so the lines need not be told apart.
    for (Index i = 0; i < axis.stride; ++i) u[i] += axis.scale * dual[i];
    for (Index i = axis.stride; i < size; ++i) u[i] += axis.scale * (dual[i] - dual[i - axis.stride]);
  }
  for (int k = pass.dims - 1; k >= inner; --k) {
    const Axis<Real> axis = pass.axes[k];
    Real* const dual = pass.next + k * pass.sites + index * size;
    for (Index start = 0; start < size; start += axis.length * axis.stride) {
      if (axis.stride == 1) {
        level_row(u + start, dual + start, even, axis, pass.radius);
        continue;
      }
      for (Index first = 0; first < 2; ++first)
        for (Index line = first; line + 1 < axis.length; line += 2) {
          const Index at = start + line * axis.stride;
          level_lines(u + at, u + at + axis.stride, dual + at, axis.stride, axis, pass.radius);
        }
    }
  }
}

// Levels the edges from the slab `index` to the next.
template <class Real> GPUTV_INLINE void join_slabs(const Pass<Real>& pass, Index index, Real* tail, Real* head) {
  Real* const dual = pass.next + index * pass.slab;
  extrapolate_line(pass.dual + index * pass.slab, dual, pass.slab, pass.momentum);
  level_lines(tail, head, dual, pass.slab, pass.axes[0], pass.radius);
}

// Sweeps the slabs [first, last), where `first` is even, but for the edges that leave them. The
// primal lives in a ring of four slabs, except where it is needed later. An empty band stands for
// the edges between the bands on either side, which come last.
template <class Real> GPUTV_INLINE void sweep_band(const Pass<Real>& pass, Index first, Index last, Real* scratch) {
  if (first == last)
    return join_slabs(pass, first - 1, pass.primal + (first - 1) * pass.slab, pass.primal + first * pass.slab);
  const auto primal = [&](Index index) {
    const bool kept = pass.keep || index == first || index == last - 1;
    return kept ? pass.primal + index * pass.slab : scratch + (1 + index % 4) * pass.slab;
  };
  for (Index index = first; index < last; ++index) {
    sweep_slab(pass, index, primal(index), scratch);
    if (index % 2 == 0 && index < last - 1) continue;
    for (Index edge = index - 1; edge >= first && edge >= index - 1 - index % 2; --edge)
      join_slabs(pass, edge, primal(edge), primal(edge + 1));
  }
}

#if defined(GPUTV_X86_DISPATCH)
// Memory sets the pace here, so AVX-512 would add little. `flatten` brings the loops in here.
template <class Real>
__attribute__((target("avx2,fma"), flatten)) void avx2_band(const Pass<Real>& pass, Index first, Index last, Real* scratch) {
  sweep_band(pass, first, last, scratch);
}
#else
template <class Real> constexpr auto avx2_band = sweep_band<Real>;
#endif

// One sweep for each of `momenta`. `dual` and `previous` change roles with every sweep.
template <class Real>
void sweep_grid(Array<const Real> data, Array<const Real> weights, Array<Real> primal, Array<Real> dual,
                Array<Real> previous, const std::vector<Real>& scales, Real relaxation,
                const std::vector<Real>& momenta, int threads, const std::string& instructions) {
  const int dims = int(scales.size());
  if (dims == 0 || int(data.ndim()) != dims + 2 || data.shape(1) != 1 || data.size() == 0 ||
      weights.size() != data.shape(0) || primal.size() != data.size() || dual.size() != dims * data.size() ||
      previous.size() != dual.size())
    throw nb::value_error("the state does not match the data");
  std::vector<Axis<Real>> axes;
  for (int k = 0; k < dims; ++k) {
    Index stride = 1;
    for (int later = k + 1; later < dims; ++later) stride *= data.shape(2 + later);
    axes.push_back({Index(data.shape(2 + k)), stride, scales[k], levelling_step(relaxation, scales[k], Real(2))});
  }
  const Index items = data.shape(0), sites = data.size() / items;
  const Index slabs = dims > 1 ? axes[0].length : 1, slab = sites / slabs, count = momenta.size();
  const Index workers = std::clamp<Index>(items * sites / TASK_ELEMENTS, 1, threads);
  const Index bands = items >= 4 * workers || items % workers == 0 ? 1 : std::clamp<Index>(slabs / 4, 1, workers);
  const Index room = slabs > 2 ? 5 * slab : slab;
  std::vector<Real> scratch(workers * room);
  const auto band = instructions == "baseline" ? sweep_band<Real> : avx2_band<Real>;
  const auto pass_of = [&](Index item, Index sweep) {
    Real *now = dual.data() + item * dims * sites, *next = previous.data() + item * dims * sites;
    if (sweep % 2) std::swap(now, next);
    return Pass<Real>{axes.data(), dims, slabs, slab, sites, data.data() + item * sites, now,
                      primal.data() + item * sites, next, weights.data()[item], momenta[sweep], sweep == count - 1};
  };
  const auto border = [&](Index b) { return b == bands ? slabs : slabs * b / bands / 2 * 2; };

  const nb::gil_scoped_release release;
  if (bands == 1)
    return parallel_for(items, int(workers), [&](Index item, int worker) {
      for (Index sweep = 0; sweep < count; ++sweep) band(pass_of(item, sweep), 0, slabs, &scratch[worker * room]);
    });
  for (Index item = 0; item < items; ++item)
    for (Index sweep = 0; sweep < count; ++sweep) {
      const Pass<Real> pass = pass_of(item, sweep);
      parallel_for(bands, int(workers),
                   [&](Index b, int worker) { band(pass, border(b), border(b + 1), &scratch[worker * room]); });
      parallel_for(bands - 1, int(workers), [&](Index b, int) { band(pass, border(b + 1), border(b + 1), nullptr); });
    }
}

template <class Real> void bind(nb::module_& module) {
  const auto exact = [](const char* argument) { return nb::arg(argument).noconvert(); };
  module.def("sweep_grid", sweep_grid<Real>, exact("data"), exact("weights"), exact("primal"), exact("dual"),
             exact("previous"), nb::arg("scales"), nb::arg("relaxation"), nb::arg("momenta"), nb::arg("threads"),
             nb::arg("instructions"));
}

const Bindings bindings([](nb::module_& module) {
  bind<float>(module);
  bind<double>(module);
});

}  // namespace
}  // namespace gputv
