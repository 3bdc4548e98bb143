// Edge-colour sweeps with momentum over Neumann grids of any dimension, for one channel.
//
// A grid is a stack of slabs along its first axis. The colours run from the last axis to the
// first, even edges before odd ones, so one pass does a whole sweep: it makes a slab's primal from
// the extrapolated dual, levels the edges inside the slab, and then those to the slabs before it.
// In 2-D that reads five arrays and writes two, once for several sweeps.
// Twin: gputv/_models/sweeps/grid.py.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <string>

#include "../edge_update.h"
#include "bindings.h"
#include "threads.h"

namespace gputv {
namespace {

constexpr Index TASK_ELEMENTS = 16384;  // less work than this does not repay a thread
constexpr Index WAVEFRONT_BYTES = 512 << 10;  // what the sweeps in flight keep in a level-2 cache
constexpr Index MAX_DEPTH = 16;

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
  bool keep;  // whether the primal goes to `primal` rather than to scratch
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

// One sweep's work on the slabs [first, last), where `first` is even.
template <class Real> struct Stage {
  Pass<Real> pass;
  Index first, last;
  Real* scratch;  // a slab for `level_row`, a ring of four, and the first and the last slab
  // Where given, the primal of the slabs on either side, whose edges to this range come last.
  Real *before = nullptr, *after = nullptr;

  Real* primal(Index index) const {
    if (pass.keep) return pass.primal + index * pass.slab;
    return scratch + (index == first ? 5 : index == last - 1 ? 6 : 1 + index % 4) * pass.slab;
  }
};

template <class Real> GPUTV_INLINE void visit_slab(const Stage<Real>& stage, Index index) {
  sweep_slab(stage.pass, index, stage.primal(index), stage.scratch);
  if (index % 2 == 0 && index < stage.last - 1) return;
  for (Index edge = index - 1; edge >= stage.first && edge >= index - 1 - index % 2; --edge)
    join_slabs(stage.pass, edge, stage.primal(edge), stage.primal(edge + 1));
}

// A slab's dual is final two slabs later. So consecutive sweeps follow each other at that distance,
// and find their rows still in the cache.
template <class Real> void run_stages(const Stage<Real>* stages, Index depth) {
  for (Index front = stages->first; front < stages->last + 2 * (depth - 1); ++front)
    for (Index t = 0; t < depth; ++t)
      if (const Index index = front - 2 * t; index >= stages[t].first && index < stages[t].last)
        visit_slab(stages[t], index);
  const Stage<Real>& seam = *stages;
  for (Index edge = seam.first - 1; seam.before && edge < seam.last; edge += std::max<Index>(seam.last - seam.first, 1))
    join_slabs(seam.pass, edge, edge < seam.first ? seam.before : seam.primal(edge),
               edge + 1 < seam.last ? seam.primal(edge + 1) : seam.after);
}

template <class Real> using Runner = void (*)(const Stage<Real>*, Index);

#if defined(GPUTV_X86_DISPATCH)
// `flatten` brings the loops into these functions, where they are vectorised for the target.
template <class Real>
__attribute__((target("avx2,fma"), flatten)) void run_avx2(const Stage<Real>* stages, Index depth) {
  run_stages(stages, depth);
}
template <class Real>
__attribute__((target("avx512f,avx512dq,fma"), flatten)) void run_avx512(const Stage<Real>* stages, Index depth) {
  run_stages(stages, depth);
}
#endif

template <class Real> Runner<Real> runner_for(const std::string& instructions) {
#if defined(GPUTV_X86_DISPATCH)
  if (instructions == "avx512") return run_avx512<Real>;
  if (instructions == "avx2") return run_avx2<Real>;
#endif
  return run_stages<Real>;
}

// Runs `depth` sweeps of one item. Each thread takes a band of slabs, which loses two at an inner
// border with every sweep; the wedges between the bands follow. Every edge gets the same arithmetic
// however the grid is cut. `scratch` has `room` for each stage of each band, and one more per band.
template <class Real>
void sweep_item(Runner<Real> run, const Pass<Real>* passes, Index depth, Index bands, Real* scratch, Index room) {
  const Index slabs = passes->slabs;
  const auto border = [&](Index b) { return b == bands ? slabs : slabs * b / bands / 2 * 2; };
  const auto stage = [&](Index b, Index t) {
    return Stage<Real>{passes[t], border(b) + (b > 0 ? 2 * t : 0), border(b + 1) - (b + 1 < bands ? 2 * t : 0),
                       scratch + (b * (depth + 1) + t) * room};
  };
  parallel_for(bands, int(bands), [&](Index b, int) {
    Stage<Real> stages[MAX_DEPTH];
    for (Index t = 0; t < depth; ++t) stages[t] = stage(b, t);
    run(stages, depth);
  });
  parallel_for(bands - 1, int(bands), [&](Index b, int) {
    for (Index t = 0; t < depth; ++t) {
      const Stage<Real> left = stage(b, t), right = stage(b + 1, t);
      const Stage<Real> wedge{passes[t], left.last, right.first, stage(b, 0).scratch + depth * room,
                              left.primal(left.last - 1), right.primal(right.first)};
      run(&wedge, 1);
    }
  });
}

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
  const Index fitting = WAVEFRONT_BYTES / ((4 * dims + 7) * slab * Index(sizeof(Real)));
  const Index depth = std::clamp<Index>(std::min(fitting, slabs / bands / 32), 1, MAX_DEPTH);
  // Without a wavefront the primal needs no ring: it can live where it is wanted in the end.
  const Index room = ((depth > 1 ? 7 * slab : axes.back().length) + 15) / 16 * 16, teams = bands == 1 ? workers : 1;
  const Index per_team = bands * (depth + 1) * room;
  const std::unique_ptr<Real[]> storage(new Real[teams * per_team + 16]);
  Real* const scratch = storage.get() + -reinterpret_cast<std::uintptr_t>(storage.get()) % 64 / sizeof(Real);
  const Runner<Real> run = runner_for<Real>(instructions);

  const auto solve = [&](Index item, int team) {
    Real *now = dual.data() + item * dims * sites, *next = previous.data() + item * dims * sites;
    for (Index done = 0; done < count; done += depth) {
      Pass<Real> passes[MAX_DEPTH];
      const Index sweeps = std::min(depth, count - done);
      for (Index t = 0; t < sweeps; ++t, std::swap(now, next))
        passes[t] = {axes.data(), dims, slabs, slab, sites, data.data() + item * sites, now, primal.data() + item * sites,
                     next, weights.data()[item], momenta[done + t], depth == 1 || done + t == count - 1};
      sweep_item(run, passes, sweeps, bands, scratch + team * per_team, room);
    }
  };
  const nb::gil_scoped_release release;
  if (bands == 1) return parallel_for(items, int(workers), solve);
  for (Index item = 0; item < items; ++item) solve(item, 0);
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
