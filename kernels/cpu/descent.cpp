// Conjugate gradients for the backward pass, on a grid with forward differences.
// Reference: gputv/_backends/reference/descent.py.
//
// A step streams 21 values for each pixel through the cache, which bounds its speed. So the loops
// are plain ones over a row, for any number of axes and channels.
#include <nanobind/stl/vector.h>

#include <algorithm>

#include "bindings.h"
#include "threads.h"

namespace gputv {
namespace {

constexpr Index TASK_ELEMENTS = 16384;  // less work than this does not repay a thread
constexpr int STIFFNESS = 2;

// Visits a row, and adds up what that returns. A visit may write to its own site only.
// Independent partial sums, in a loop that is kept as one, let the compiler vectorise it.
template <class Real, class Visit> double total(Index width, Visit visit) {
  constexpr Index LANES = 16, RUN = 64 * LANES;
  double sum = 0;
  Index x = 0;
  while (x + LANES <= width) {
    Real partial[LANES] = {};
    for (const Index stop = std::min(x + RUN, width); x + LANES <= stop; x += LANES) {
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC ivdep
#pragma GCC unroll 4
#endif
      for (Index lane = 0; lane < LANES; ++lane) partial[lane] += visit(x + lane);
    }
    for (const Real value : partial) sum += value;
  }
  for (; x < width; ++x) sum += visit(x);
  return sum;
}

template <class Real> class Descent {
 public:
  Descent(Array<const Real> normal, Array<const Real> compliance, Array<Real> residual, Array<Real> search,
          Array<Real> change, Array<Real> product, std::vector<Real> scale, bool periodic, int threads)
      : normal_(normal), compliance_(compliance), residual_(residual), search_(search), change_(change),
        product_(product), scale_(scale), periodic_(periodic), dims_(scale.size()) {
    if (!dims_ || !change.size() || Index(change.ndim()) != 2 + dims_ || Index(normal.ndim()) != 4 + dims_)
      throw nb::value_error("the arrays do not match");
    items_ = change.shape(0), channels_ = change.shape(1), groups_ = normal.shape(1);
    width_ = change.shape(1 + dims_), sites_ = change.size() / items_ / channels_, rows_ = sites_ / width_;
    if (normal.size() != dims_ * change.size() || residual.size() != normal.size() || search.size() != normal.size() ||
        product.size() != change.size() || dims_ % groups_ || Index(compliance.size()) != items_ * groups_ * sites_)
      throw nb::value_error("the arrays do not match");
    tasks_ = std::clamp<Index>(change.size() / TASK_ELEMENTS, 1, threads);
    scratch_.resize(tasks_ * scratch_size());
    partial_.resize(2 * items_ * rows_);
  }

  void turn(Array<const double> memories, Array<double> sums) {
    for_each_row(memories, sums, [&](Index item, Index row, Real memory, Real*, double* own) {
      for (Index channel = 0; channel < channels_; ++channel) {
        Real* __restrict const change = change_.data() + in_primal(item, channel, row);
        for (Index axis = 0; axis < dims_; ++axis) {
          const Index at = in_dual(item, axis, channel, row), last = width_ - 1;
          const Real* __restrict const residual = residual_.data() + at;
          Real* __restrict const search = search_.data() + at;
          const Real scale = scale_[axis], kept = axis ? 1 : memory;
          // The dual is 0 where no difference exists, so wrapping around suits every boundary.
          const bool in_row = axis == dims_ - 1;
          const Index before = in_row ? -1 : offset(row, axis, -1, true);
          if (in_row) change[0] = kept * change[0] + scale * (residual[last] - residual[0]);
          for (Index x = in_row; x <= last; ++x)
            change[x] = kept * change[x] + scale * (residual[x + before] - residual[x]);
          const Real* const compliance = compliance_of(item, axis / members(), row);
          own[0] += total<Real>(width_, [=](Index x) {
            const Real next = search[x] = memory * search[x] + residual[x];
            return compliance[x] * next * next;
          });
        }
        own[0] += total<Real>(width_, [=](Index x) { return change[x] * change[x]; });
      }
    });
  }

  void descend(Array<const double> lengths, Array<double> sums) {
    for_each_row(lengths, sums, [&](Index item, Index row, Real length, Real* scratch, double* own) {
      for (Index channel = 0; channel < channels_; ++channel) {
        const Real* __restrict const change = change_.data() + in_primal(item, channel, row);
        Real* __restrict const product = product_.data() + in_primal(item, channel, row);
        own[1] += total<Real>(width_, [=](Index x) {
          const Real next = product[x] -= length * change[x];
          return next * next;
        });
      }
      for (Index group = 0; group < groups_; ++group) own[0] += descend_group(item, group, row, length, scratch);
    });
  }

 private:
  // A group's parts are its members in each channel. The scratch has a row for each, and two more.
  double descend_group(Index item, Index group, Index row, Real length, Real* scratch) const {
    const Real* __restrict const compliance = compliance_of(item, group, row);
    Real *__restrict const along_normal = scratch, *__restrict const step = scratch + width_;
    const Index parts = members() * channels_, first = in_dual(item, group * members(), 0, row), last = width_ - 1;
    for (Index x = 0; x <= last; ++x) along_normal[x] = 0, step[x] = length / (STIFFNESS + compliance[x]);
    for (Index part = 0; part < parts; ++part) {
      const Index axis = group * members() + part / channels_;
      const Real* __restrict const change = change_.data() + in_primal(item, part % channels_, row);
      const Real* __restrict const normal = normal_.data() + first + part * sites_;
      Real* __restrict const slope = scratch + (2 + part) * width_;
      const Real scale = scale_[axis];
      const bool in_row = axis == dims_ - 1;
      const Index after = in_row ? 1 : offset(row, axis, 1, periodic_);
      for (Index x = 0; x <= last - in_row; ++x) slope[x] = scale * (change[x + after] - change[x]);
      if (in_row) slope[last] = periodic_ ? scale * (change[0] - change[last]) : 0;
      for (Index x = 0; x <= last; ++x) along_normal[x] += normal[x] * slope[x];
    }
    double size = 0;
    for (Index part = 0; part < parts; ++part) {
      const Index at = first + part * sites_;
      const Real *__restrict const normal = normal_.data() + at, *__restrict const search = search_.data() + at;
      const Real* __restrict const slope = scratch + (2 + part) * width_;
      Real* __restrict const residual = residual_.data() + at;
      size += total<Real>(width_, [=](Index x) {
        const Real soft = compliance[x], response = slope[x] - normal[x] * along_normal[x] + soft * search[x];
        const Real next = residual[x] -= step[x] * response;
        return (STIFFNESS + soft) * next * next;
      });
    }
    return size;
  }

  // Each row has two sums of its own, which are added in order, so the threads change no bit.
  template <class Work> void for_each_row(const Array<const double>& factors, Array<double>& sums, Work work) {
    if (Index(factors.size()) != items_ || Index(sums.size()) != 2 * items_)
      throw nb::value_error("the arrays do not match");
    const nb::gil_scoped_release release;
    const Index all = items_ * rows_;
    parallel_for(tasks_, int(tasks_), [&](Index task, int) {
      for (Index row = all * task / tasks_; row < all * (task + 1) / tasks_; ++row) {
        double* const own = &partial_[2 * row];
        own[0] = own[1] = 0;
        work(row / rows_, row % rows_, Real(factors.data()[row / rows_]), &scratch_[task * scratch_size()], own);
      }
    });
    std::fill_n(sums.data(), 2 * items_, 0.0);
    for (Index at = 0; at < 2 * all; ++at) sums.data()[at % 2 * items_ + at / 2 / rows_] += partial_[at];
  }

  // From a row to its neighbour on one side along an axis. Past an end lies the other, or the row itself.
  Index offset(Index row, Index axis, int side, bool wrap) const {
    Index stride = 1;
    for (Index later = axis + 1; later < dims_ - 1; ++later) stride *= change_.shape(2 + later);
    const Index length = change_.shape(2 + axis), to = row / stride % length + side;
    return side * stride * width_ * (to >= 0 && to < length ? 1 : wrap ? 1 - length : 0);
  }

  Index members() const { return dims_ / groups_; }
  Index scratch_size() const { return (2 + members() * channels_) * width_; }
  Index in_primal(Index item, Index channel, Index row) const {
    return (item * channels_ + channel) * sites_ + row * width_;
  }
  Index in_dual(Index item, Index axis, Index channel, Index row) const {
    return in_primal(item * dims_ + axis, channel, row);
  }
  const Real* compliance_of(Index item, Index group, Index row) const {
    return compliance_.data() + (item * groups_ + group) * sites_ + row * width_;
  }

  Array<const Real> normal_, compliance_;
  Array<Real> residual_, search_, change_, product_;
  std::vector<Real> scale_, scratch_;
  std::vector<double> partial_;
  bool periodic_;
  Index dims_, items_, channels_, groups_, width_, sites_, rows_, tasks_;
};

template <class Real> void bind(nb::module_& module, const char* name) {
  nb::class_<Descent<Real>>(module, name)
      .def(nb::init<Array<const Real>, Array<const Real>, Array<Real>, Array<Real>, Array<Real>, Array<Real>,
                    std::vector<Real>, bool, int>(),
           exact("normal"), exact("compliance"), exact("residual"), exact("search"), exact("change"), exact("product"),
           nb::arg("scale"), nb::arg("periodic"), nb::arg("threads"))
      .def("turn", &Descent<Real>::turn, nb::arg("memories"), exact("sums"))
      .def("descend", &Descent<Real>::descend, nb::arg("lengths"), exact("sums"));
}

const Bindings bindings([](nb::module_& module) {
  bind<float>(module, "Descent_float32");
  bind<double>(module, "Descent_float64");
});

}  // namespace
}  // namespace gputv
