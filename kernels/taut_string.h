// The exact minimiser of  sum_k c_k (u_k - f_k)^2 / 2 + w sum_k |u_{k+1} - u_k|,  with its dual.
// Under a weight map, w stands for the weight of the link in question.
//
// u is optimal when there is a flow p with  c_k (u_k - f_k) = p_k - p_{k-1},  |p_k| <= w,
// p_k = w before a step up, p_k = -w before a step down, and no flow beyond either end. So a flat
// run entered with the flow q has the level (sum c f - q + p) / (sum c), where p is the flow that
// leaves it. Each sample it covers bounds that level from below (p = -w) and from above (p = w).
// When the bounds cross, the run ends at the sample that set the bound which was overtaken.
//
// `scan_runs` does just that and reads the samples after each run's end again. It is the fastest
// way through noise, and quadratic on smooth data. `sweep_hulls` keeps what it has read as two
// convex hulls and is linear. It takes over when the rereading exceeds a linear budget.
//
// The flow is known at a step, so the pieces between steps are independent problems. `find_knot`
// finds a step from a short window, which lets many threads share one long signal.
#pragma once
#include "arithmetic.h"

// Unrolling these branching loops gains a GPU nothing, and costs NVRTC several seconds.
#if defined(__CUDACC_RTC__)
#define GPUTV_ROLLED _Pragma("unroll 1")
#else
#define GPUTV_ROLLED
#endif

namespace gputv {

template <class Real, bool Weighted>
struct Signal {
  const Real* data;
  const Real* fidelity;  // positive, or null for 1; read only if Weighted
  const Real* weight_map;  // each link's part of the weight, or null for 1; likewise
  Real* primal;
  Real* dual;  // dual[k] joins the samples k and k + 1
  double weight;

  GPUTV_INLINE double mass(Index k) const { return Weighted && fidelity ? double(fidelity[k]) : 1.0; }
  GPUTV_INLINE double capacity(Index k) const { return Weighted && weight_map ? weight * weight_map[k] : weight; }

  // The signal that starts at `offset` in a batch.
  GPUTV_INLINE Signal item(Index offset, double its_weight) const {
    return {data + offset, fidelity ? fidelity + offset : nullptr, weight_map ? weight_map + offset : nullptr,
            primal + offset, dual + offset, its_weight};
  }
};

// A place where the flow is known: `flow` enters the sample `next`.
struct Knot {
  Index next;
  double flow;
};

// The samples before `next` are finished. The last of them has the value `level`.
struct Frontier : Knot {
  double level;
};

// No level is out of order with the one before a piece's first run.
GPUTV_INLINE Frontier start_at(Knot knot) { return {knot, knot.flow > 0 ? -1e300 : 1e300}; }

// Finishes the samples up to `last` as one flat run, which is left with the flow `flow`.
template <class Real, bool Weighted>
GPUTV_INLINE void finish_run(const Signal<Real, Weighted>& signal, Frontier& done, Index last,
                             double level, double flow) {
  // Rounding must not turn a step of almost no height against its flow.
  if ((level - done.level) * done.flow < 0) level = done.level;
  double running = done.flow;
  GPUTV_ROLLED for (Index k = done.next; k < last; ++k) {
    running += signal.mass(k) * (level - signal.data[k]);
    signal.primal[k] = Real(level);
    signal.dual[k] = Real(limit(running, signal.capacity(k)));
  }
  signal.primal[last] = Real(level);
  signal.dual[last] = Real(flow);
  done = {{last + 1, flow}, level};
}

// Finishes runs up to `stop`, or until too many samples have been read again.
template <class Real, bool Weighted>
GPUTV_INLINE void scan_runs(const Signal<Real, Weighted>& signal, Frontier& done, Knot stop) {
  const Index end = stop.next - 1;
  Index budget = (end - done.next) / 4 + 64;
  GPUTV_ROLLED while (done.next <= end && budget > 0) {
    double mass = 0, sum = -done.flow, low = -1.7e308, high = 1.7e308;
    Index k = done.next, low_at = k, high_at = k;
    double least = 0;
    GPUTV_ROLLED for (; k < end; ++k) {
      mass += signal.mass(k);
      sum += signal.mass(k) * signal.data[k];
      const double weight = signal.capacity(k), inverse = 1 / mass, most = (sum + weight) * inverse;
      least = (sum - weight) * inverse;
      const double raised = maximum(low, least), lowered = minimum(high, most);
      if (raised > lowered) break;
      low_at = least >= low ? k : low_at;
      high_at = most <= high ? k : high_at;
      low = raised;
      high = lowered;
    }
    if (k == end) {
      least = (sum + signal.mass(k) * signal.data[k] + stop.flow) / (mass + signal.mass(k));
      if (!(least < low || least > high)) return finish_run(signal, done, end, least, stop.flow);
    }
    // Noise steps up as often as down, so the direction is looked up rather than branched on.
    const int up = least > high;
    const Index lasts[] = {low_at, high_at};
    const double levels[] = {low, high}, flows[] = {-signal.capacity(low_at), signal.capacity(high_at)};
    budget += 4 * (lasts[up] + 1 - done.next) - (k - lasts[up]);
    finish_run(signal, done, lasts[up], levels[up], flows[up]);
  }
}

// A candidate run. Its level is sum / mass.
struct Run {
  double mass;
  double sum;
  Index last;
};

// The runs that would follow the frontier if all of them stepped in one direction.
struct Hull {
  Run* runs;  // room for one run per sample
  Index first;
  Index count;
};

// Adds a sample to the hull that steps in `direction` (1 or -1), merging the runs that no longer
// do. If one run is left and it has crossed the other hull, that hull's first runs are final.
template <class Real, bool Weighted>
GPUTV_INLINE void extend_hull(const Signal<Real, Weighted>& signal, Frontier& done, Hull& hull,
                              Hull& other, Run run, double direction) {
  GPUTV_ROLLED for (; hull.count > 0; --hull.count) {
    const Run& before = hull.runs[hull.first + hull.count - 1];
    if (direction * (run.sum * before.mass - before.sum * run.mass) > 0) break;
    run.mass += before.mass;
    run.sum += before.sum;
  }
  if (hull.count == 0) {
    hull.first = 0;
    GPUTV_ROLLED for (; other.count > 0; ++other.first, --other.count) {
      const Run& head = other.runs[other.first];
      if (head.last == run.last) break;
      if (direction * (run.sum * head.mass - head.sum * run.mass) >= 0) break;
      finish_run(signal, done, head.last, head.sum / head.mass, -direction * signal.capacity(head.last));
      run.mass -= head.mass;
      run.sum -= head.sum;
    }
  }
  if (hull.first > 4 * hull.count + 64) {  // stay within memory that is already in the cache
    GPUTV_ROLLED for (Index r = 0; r < hull.count; ++r) hull.runs[r] = hull.runs[hull.first + r];
    hull.first = 0;
  }
  hull.runs[hull.first + hull.count++] = run;
}

// Finishes the samples up to `stop`. Each of them enters and leaves each hull once, and `scratch`
// has room for two runs per sample.
template <class Real, bool Weighted>
GPUTV_INLINE void sweep_hulls(const Signal<Real, Weighted>& signal, Frontier& done, Knot stop,
                              Run* scratch) {
  const Index start = done.next, end = stop.next - 1;
  Hull rising{scratch, 0, 0}, falling{scratch + (stop.next - start), 0, 0};
  GPUTV_ROLLED for (Index k = start; k <= end; ++k) {
    const double mass = signal.mass(k);
    const double sum = mass * signal.data[k] - (k == start ? done.flow : 0.0);
    const double opening = signal.capacity(k) - (k == start ? 0.0 : signal.capacity(k - 1));
    const double closing = k == end ? stop.flow - signal.capacity(k) : 0.0;
    extend_hull(signal, done, rising, falling, Run{mass, sum + opening + closing, k}, 1.0);
    if (k < end) extend_hull(signal, done, falling, rising, Run{mass, sum - opening, k}, -1.0);
  }
  GPUTV_ROLLED for (Index r = 0; r < rising.count; ++r) {
    const Run& run = rising.runs[rising.first + r];
    const double flow = run.last < end ? signal.capacity(run.last) : stop.flow;
    finish_run(signal, done, run.last, run.sum / run.mass, flow);
  }
}

// Solves the piece between two knots. `scratch(n)` gives room for n runs; noise never needs it.
template <class Real, bool Weighted, class Scratch>
GPUTV_INLINE void taut_string(const Signal<Real, Weighted>& signal, Knot start, Knot stop,
                            Scratch scratch) {
  Frontier done = start_at(start);
  scan_runs(signal, done, stop);
  if (done.next < stop.next) sweep_hulls(signal, done, stop, scratch(2 * (stop.next - done.next)));
}

// Looks for a step of the whole signal's solution inside [begin, end), whose outputs it overwrites.
// The flow grows with the flows at the window's ends. Where it reaches w although both of those
// are -w, it is w whatever they really are, and likewise with the signs exchanged.
// Returns a knot at -1 if the window shows no such step.
template <class Real, bool Weighted, class Scratch>
GPUTV_INLINE Knot find_knot(const Signal<Real, Weighted>& signal, Index begin, Index end,
                            Scratch scratch) {
  GPUTV_ROLLED for (int direction = 1; direction >= -1; direction -= 2) {
    const auto flow = [&](Index into) { return direction * signal.capacity(into - 1); };
    taut_string(signal, Knot{begin, -flow(begin)}, Knot{end, -flow(end)}, scratch);
    GPUTV_ROLLED for (Index k = begin + 1; k < end; ++k) {
      if (direction * (signal.primal[k] - signal.primal[k - 1]) > 0) return {k, flow(k)};
    }
  }
  return {-1, 0.0};
}

// A signal is cut into chunks of `chunk` samples. Each chunk owns the piece that starts in the
// window at its beginning, if there is one.
struct Chunks {
  Index length;
  Index chunk;
  Index window;
  Index count;  // per signal; the last chunk takes the remainder too
};

template <class Real, bool Weighted, class Scratch>
GPUTV_INLINE Knot knot_of_chunk(const Signal<Real, Weighted>& signal, Chunks chunks,
                                Index index, Scratch scratch) {
  if (index == 0) return {0, 0.0};
  return find_knot(signal, index * chunks.chunk, index * chunks.chunk + chunks.window, scratch);
}

template <class Real, bool Weighted, class Scratch>
GPUTV_INLINE void solve_chunk(const Signal<Real, Weighted>& signal, Chunks chunks,
                              const Knot* knots, Index index, Scratch scratch) {
  if (knots[index].next < 0) return;
  Index after = index + 1;
  GPUTV_ROLLED while (after < chunks.count && knots[after].next < 0) ++after;
  const Knot stop = after < chunks.count ? knots[after] : Knot{chunks.length, 0.0};
  taut_string(signal, knots[index], stop, scratch);
}

}  // namespace gputv
