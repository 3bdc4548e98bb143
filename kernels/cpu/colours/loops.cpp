// The vectorised loops of a sweep, compiled once for each instruction set.
#include "../../edge_update.h"
#include "../pack.h"
#include "stage.h"

namespace gputv {
inline namespace GPUTV_ISA {
namespace {

// The Pack at `x`, all of which lies inside its line.
template <class Real> struct Whole {
  Index x;
  GPUTV_INLINE Pack<Real> load(const Real* line) const { return Pack<Real>::load(line + x); }
  GPUTV_INLINE void store(Real* line, Pack<Real> value) const { value.store(line + x); }
};

// The Pack at `x`, of which the lanes from `stop` on hold 0.
template <class Real> struct Part {
  Index x;
  int count;
  GPUTV_INLINE Part(Index x, Index stop) : x(x), count(Pack<Real>::within(stop - x)) {}
  GPUTV_INLINE Pack<Real> load(const Real* line) const { return Pack<Real>::load(line + x, 0, count, 0); }
  GPUTV_INLINE void store(Real* line, Pack<Real> value) const { value.store(line + x, count); }
};

// The dual of one axis, from some site on. An edge is needed three times in a sweep, so the first
// reader leaves its extrapolation `ready` in `next`. Only between two stages, where another thread
// may be reading too, is it worked out each time.
template <class Real> struct Flow {
  const Real* now;
  Real* next;
  Real momentum;

  GPUTV_INLINE Flow(const Pass<Real>& pass, int axis, Index site)
      : now(pass.dual + axis * pass.sites + site), next(pass.next + axis * pass.sites + site),
        momentum(pass.momentum) {}
  template <class At> GPUTV_INLINE Pack<Real> read(const At& at, bool ready, Index offset = 0) const {
    const Pack<Real> stored = at.load(next + offset);
    return ready ? stored : extrapolate(at.load(now + offset), stored, Pack<Real>(momentum));
  }
  template <class At> GPUTV_INLINE Pack<Real> read_first(const At& at, bool leave_ready) const {
    const Pack<Real> value = read(at, false);
    if (leave_ready) at.store(next, value);
    return value;
  }
};

// Twice a Pack of a row's sites, parted into the even and the odd, with the edges that leave them.
template <class Real> struct Pairs {
  Pack<Real> even, odd, even_dual, odd_dual;
};

// Makes the primal f - D'p of the row that starts at `site`, and levels the row's own edges.
// The odd edges have a loop of their own, and the Pairs wait for it in the row's memory: in one
// loop the chain of dependent instructions is longer than a processor can overlap.
// A `Usual` row is one of an image, and neither the first nor the last of its stage.
template <bool Usual, class Real>
GPUTV_UNIT void level_row(const Stage<Real>& stage, Index index, Index in_slab, Real* u) {
  using V = Pack<Real>;
  const Pass<Real> pass = stage.pass;  // a copy, which the compiler knows that no store changes
  const Index site = index * pass.slab + in_slab;
  const bool after_first = Usual || index > stage.first, before_last = Usual || index + 1 < stage.last;
  const Axis<Real> row = pass.axes[pass.dims - 1];
  const V scale(row.scale), step(row.step), radius(pass.radius), zero(0);
  const Flow<Real> along(pass, pass.dims - 1, site), across(pass, 0, site);
  const Index back = index > 0 ? -pass.slab : 0;
  const V leaving(pass.dims > 1 ? pass.axes[0].scale : 0), entering = back ? leaving : zero;

  const auto without_row = [&](const auto& at) {
    V sum = at.load(pass.data + site) - entering * across.read(at, after_first, back);
    sum = sum + leaving * across.read_first(at, before_last);
    for (int k = 1; !Usual && k < pass.dims - 1; ++k) {
      // The dual at the end of a line is 0, so the lines of a slab need not be told apart.
      const Flow<Real> flow(pass, k, site);
      const Index stride = pass.axes[k].stride;
      sum = sum + V(pass.axes[k].scale) *
                      (flow.read_first(at, true) - (in_slab >= stride ? flow.read(at, true, -stride) : zero));
    }
    return sum;
  };
  const auto level_even = [&](const auto& low, const auto& high, V dual_before, V radii) {
    Pairs<Real> at;
    deal(without_row(low), without_row(high), at.even, at.odd);
    deal(along.read(low, false), along.read(high, false), at.even_dual, at.odd_dual);
    at.even = at.even + scale * (at.even_dual - preceding(dual_before, at.odd_dual));
    at.odd = at.odd + scale * (at.odd_dual - at.even_dual);
    at.even_dual = level(at.even, at.odd, at.even_dual, step, radii, scale, scale);
    return at;
  };
  V heads;  // of the odd edges last levelled
  const auto level_odd = [&](const auto& low, const auto& high, Pairs<Real> at, V even_after, V radii) {
    const V heads_before = heads;
    heads = following(at.even, even_after);
    at.odd_dual = level(at.odd, heads, at.odd_dual, step, radii, scale, scale);
    V first, second;
    riffle(preceding(heads_before, heads), at.odd, first, second);
    low.store(u, first), high.store(u, second);
    riffle(at.even_dual, at.odd_dual, first, second);
    low.store(along.next, first), high.store(along.next, second);
  };

  // Edges beyond the row's end get the radius 0.
  constexpr Index lanes = V::lanes;
  const Index last = (row.length - 1) / (2 * lanes) * (2 * lanes), left = row.length - last;
  const Part<Real> low(last, row.length), high(last + lanes, row.length);
  const auto radii = [&](Index edges) { return select(V::between(0, int(edges)), radius, zero); };
  V dual_before = zero;
  for (Index x = 0; x < last; x += 2 * lanes) {
    const Pairs<Real> at = level_even(Whole<Real>{x}, Whole<Real>{x + lanes}, dual_before, radius);
    at.even.store(u + x), at.odd.store(u + x + lanes);
    at.even_dual.store(along.next + x), at.odd_dual.store(along.next + x + lanes);
    dual_before = at.odd_dual;
  }
  const Pairs<Real> end = level_even(low, high, dual_before, radii(left / 2));
  V even = last ? V::load(u) : end.even;
  heads = first_lane(even);
  for (Index x = 0; x < last; x += 2 * lanes) {
    const Pairs<Real> at{even, V::load(u + x + lanes), V::load(along.next + x), V::load(along.next + x + lanes)};
    even = x + 2 * lanes < last ? V::load(u + x + 2 * lanes) : end.even;
    level_odd(Whole<Real>{x}, Whole<Real>{x + lanes}, at, even, radius);
  }
  level_odd(low, high, end, zero, radii((left - 1) / 2));
}

// Levels the `count` edges of an axis that leave the sites from `site` on.
template <bool Ready, class Real>
GPUTV_UNIT void level_across(const Pass<Real>& pass, int axis, Index site, Index count, Real* tails, Real* heads) {
  using V = Pack<Real>;
  const Flow<Real> flow(pass, axis, site);
  const V scale(pass.axes[axis].scale), step(pass.axes[axis].step), radius(pass.radius);
  const auto visit = [&](const auto& at) {
    V tail = at.load(tails), head = at.load(heads);
    at.store(flow.next, level(tail, head, flow.read(at, Ready), step, radius, scale, scale));
    at.store(tails, tail), at.store(heads, head);
  };
  Index x = 0;
  for (; x + V::lanes <= count; x += V::lanes) visit(Whole<Real>{x});
  if (x < count) visit(Part<Real>(x, count));
}

template <class Real> void level_slab(const Stage<Real>& stage, Index index, Real* u) {
  const Pass<Real>& pass = stage.pass;
  if (pass.dims == 2 && index > stage.first && index + 1 < stage.last) return level_row<true>(stage, index, 0, u);
  for (Index at = 0; at < pass.slab; at += pass.axes[pass.dims - 1].length) level_row<false>(stage, index, at, u + at);
  for (int k = pass.dims - 2; k > 0; --k) {
    const Axis<Real>& axis = pass.axes[k];
    for (Index start = 0; start < pass.slab; start += axis.length * axis.stride)
      for (Index first = 0; first < 2; ++first)
        for (Index line = first; line + 1 < axis.length; line += 2) {
          const Index at = start + line * axis.stride;
          level_across<true>(pass, k, index * pass.slab + at, axis.stride, u + at, u + at + axis.stride);
        }
  }
}

template <class Real> Real* primal_of(const Stage<Real>& stage, Index index) {
  if (index < stage.first) return primal_of(*stage.before, index);
  if (index >= stage.last) return primal_of(*stage.after, index);
  if (stage.pass.keep) return stage.pass.primal + index * stage.pass.slab;
  return stage.scratch + (index == stage.first ? 4 : index == stage.last - 1 ? 5 : index & 3) * stage.pass.slab;
}

// Levels the edges from the slab `index` to the next.
template <bool Ready, class Real> void join_slabs(const Stage<Real>& stage, Index index) {
  const Index slab = stage.pass.slab;
  level_across<Ready>(stage.pass, 0, index * slab, slab, primal_of(stage, index), primal_of(stage, index + 1));
}

template <class Real> void visit_slab(const Stage<Real>& stage, Index index) {
  level_slab(stage, index, primal_of(stage, index));
  if (index % 2 == 0 && index < stage.last - 1) return;
  for (Index edge = index - 1; edge >= stage.first && edge >= index - 1 - index % 2; --edge)
    join_slabs<true>(stage, edge);
}

}  // namespace

// A slab's dual is final two slabs later. So consecutive sweeps follow each other at that distance,
// and find their rows still in the cache.
template <class Real> void run_stages(const Stage<Real>* stages, Index depth) {
  const Stage<Real>& lead = *stages;
  for (Index front = lead.first; front < lead.last + 2 * (depth - 1); ++front)
    for (Index t = 0; t < depth; ++t)
      if (const Index index = front - 2 * t; index >= stages[t].first && index < stages[t].last)
        visit_slab(stages[t], index);
  if (!lead.before) return;
  join_slabs<false>(lead, lead.first - 1);
  if (lead.last > lead.first) join_slabs<false>(lead, lead.last - 1);
}

template void run_stages(const Stage<float>*, Index);
template void run_stages(const Stage<double>*, Index);

}  // namespace GPUTV_ISA
}  // namespace gputv
