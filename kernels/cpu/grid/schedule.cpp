// Cuts the work on a batch of grids into tasks for the threads, and binds it to Python.
#include <nanobind/stl/array.h>
#include <nanobind/stl/string.h>

#include <algorithm>
#include <array>
#include <memory>
#include <string>

#include "../../data_terms.h"
#include "../bindings.h"
#include "../cuts.h"
#include "../threads.h"
#include "grid.h"

namespace gputv {
namespace {

constexpr Index WAVEFRONT_BYTES = 640 << 10;  // what a sweep keeps in a core's level-2 cache
constexpr Index OUTER_BYTES = 6 << 20;        // and of slabs too large for that, in the level-3 cache
constexpr Index OUTER_DEPTH = 4;              // the iterations of such a sweep; more gain nothing
constexpr Index STRIP_BYTES = 3 << 20;        // less, since the pieces of a strip crowd into the same cache sets
constexpr Index STRIP_ROWS = 8;               // a thinner strip is read in pieces too short to prefetch
constexpr Index STRIP_FRAMES = 4;             // and one of fewer frames shares too little between iterations
constexpr Index TASK_ELEMENTS = 8192;         // less work than this does not repay a thread
constexpr Index RUN_ELEMENTS = 768;           // the rows that one loop walks, in level-1 cache

// The constant part of a batch of problems, and the threads' scratch memory.
template <class Real> class Batch {
 public:
  Batch(Array<const Real> data, Array<const Real> fidelity, Array<const Real> box, int regularizer, int data_term,
        bool periodic, std::array<Real, MAX_AXES> scale, int threads, const std::string& instructions,
        Array<const Real> weight_map)
      : data_(data), fidelity_(fidelity), box_(box), weight_map_(weight_map), items_(data.shape(0)),
        dims_(int(data.ndim()) - 2), threads_(threads), loops_(GPUTV_FOR_ISA(instructions, loops_for<Real>)(regularizer, dims_)) {
    if (!is_data_term(data_term)) throw nb::value_error("there is no kernel for this data term");
    if (!loops_.sweep) throw nb::value_error("there is no kernel for this regularizer and number of axes");
    lay_out();
    if (weight_map.is_valid() && Index(weight_map.size()) != items_ * shape_.sites)
      throw nb::value_error("the weight map does not match the data");
    shape_.data_term = data_term;
    shape_.periodic = periodic;
    std::copy(scale.begin(), scale.end(), shape_.scale);
    components_ = dims_ * loops_.sides;
    slab_ = shape_.channels * shape_.frames * shape_.rows * shape_.width;
    elements_ = slab_ * shape_.slabs;
    plan();
    zero_.resize(dims_ >= 2 ? run_ * shape_.width : 0);
  }

  void advance(Array<Real> primal, Array<Real> dual, Array<const Real> table, bool fixed_point, bool alternate,
               Index first, Index count) {
    check(primal, dual, table);
    reserve();
    const nb::gil_scoped_release release;
    const Rule rule{fixed_point, alternate};
    const auto each_pass = [&](Index item, auto pass) {
      const Grid<Real> grid = grid_of(item, primal, dual, table);
      if (grid.item.active == 0) return;
      for (Index done = 0, left = (count + depth_ - 1) / depth_; left > 0; --left) {
        const int depth = int((count - done) / left);
        pass(grid, first + done, depth);
        done += depth;
      }
    };
    if (bands_ == 1) {
      return parallel_for(items_, workers_, [&](Index item, int worker) {
        each_pass(item, [&](const Grid<Real>& grid, Index iteration, int depth) {
          copy_ghosts(grid, band_of(0, worker, depth));
          sweep(grid, band_of(0, worker, depth), rule, iteration, depth);
        });
      });
    }
    for (Index item = 0; item < items_; ++item) {
      each_pass(item, [&](const Grid<Real>& grid, Index iteration, int depth) {
        parallel_for(bands_, workers_, [&](Index band, int) { copy_ghosts(grid, band_of(band, band, depth)); });
        parallel_for(bands_, workers_, [&](Index band, int) {
          cuts_.time(band, [&] { sweep(grid, band_of(band, band, depth), rule, iteration, depth); });
        });
        cuts_.adapt();
      });
    }
  }

  // The parts depend on the shape alone and are added in order, so the threads change no bit.
  void measure(Array<Real> primal, Array<Real> dual, Array<const Real> table, std::array<Index, MAX_AXES> first,
               std::array<Index, MAX_AXES> last, Array<double> sums) const {
    check(primal, dual, table);
    Region whole{{}, {1, 1, 1, 1}};
    for (int axis = 0; axis < dims_; ++axis) {
      if (first[axis] < 0 || last[axis] > length(axis)) throw nb::value_error("the region lies outside the grid");
      const Along way = along(dims_, shape_.frame_axis, axis);
      whole.first[way] = first[axis], whole.last[way] = last[axis];
    }
    if (Index(sums.size()) != items_ * SUM_COUNT) throw nb::value_error("the sums do not match the data");

    const nb::gil_scoped_release release;
    const Along cut = dims_ == 1 ? WIDTH : SLABS;
    const Index step = std::max<Index>(1, TASK_ELEMENTS / (dims_ == 1 ? shape_.channels : slab_));
    const Index parts = std::max<Index>(1, (whole.last[cut] - whole.first[cut] + step - 1) / step);
    const Index all = items_ * parts;
    const Index tasks = std::clamp<Index>(items_ * elements_ / TASK_ELEMENTS, 1, std::min<Index>(all, threads_));
    std::vector<double> partial(all * SUM_COUNT);
    parallel_for(tasks, threads_, [&](Index task, int) {
      for (Index part = all * task / tasks; part < all * (task + 1) / tasks; ++part) {
        Region region = whole;
        region.first[cut] += part % parts * step;
        region.last[cut] = std::min(region.first[cut] + step, whole.last[cut]);
        loops_.measure(grid_of(part / parts, primal, dual, table), zero_.data(), region, &partial[part * SUM_COUNT]);
      }
    });
    std::fill_n(sums.data(), sums.size(), 0.0);
    for (Index part = 0; part < all; ++part)
      for (int sum = 0; sum < SUM_COUNT; ++sum)
        sums.data()[part / parts * SUM_COUNT + sum] += partial[part * SUM_COUNT + sum];
  }

 private:
  Index length(int axis) const { return data_.shape(2 + axis); }

  // Of four axes, the longer of the first two gives the slabs: more bands, and less to keep in cache.
  void lay_out() {
    shape_.frame_axis = dims_ == 4 && length(0) >= length(1);
    Index lengths[MAX_AXES] = {1, 1, 1, 1}, strides[MAX_AXES] = {}, sites = 1;
    for (int axis = dims_ - 1; axis >= 0; sites *= length(axis--)) {
      const Along way = along(dims_, shape_.frame_axis, axis);
      lengths[way] = length(axis), strides[way] = sites;
    }
    shape_.channels = data_.shape(1), shape_.sites = sites;
    shape_.slabs = lengths[SLABS], shape_.slab_stride = strides[SLABS];
    shape_.frames = lengths[FRAMES], shape_.frame_stride = strides[FRAMES];
    shape_.rows = lengths[ROWS], shape_.width = lengths[WIDTH];
  }

  // Threads take whole items where there are enough; otherwise each takes a band of every item.
  void plan() {
    const int sides = loops_.sides;
    const Index most = std::min({Index(threads_), shape_.slabs / (4 * sides), elements_ / TASK_ELEMENTS});
    const bool whole_items = most <= 1 || items_ % threads_ == 0 || items_ >= 8 * Index(threads_) ||
                             (most < threads_ && items_ > most);
    bands_ = whole_items ? 1 : most;
    cuts_ = Cuts(shape_.slabs, bands_);
    const Index useful = std::min(items_, std::max<Index>(1, 4 * items_ * elements_ / TASK_ELEMENTS));
    workers_ = int(whole_items ? std::min<Index>(threads_, useful) : bands_);
    has_ghosts_ = dims_ >= 2 && (bands_ > 1 || shape_.periodic);

    const Index level_bytes = (sides * (2 + components_) + sides + 1) * slab_ * Index(sizeof(Real));
    Index depth = std::min<Index>(MAX_DEPTH, WAVEFRONT_BYTES / level_bytes);
    depth = std::max(depth, std::min(OUTER_DEPTH, OUTER_BYTES / level_bytes));
    // A periodic slab's start depends on its end, so it cannot be taken in strips.
    const Index by_frames = shape_.frames / (STRIP_FRAMES * sides), by_rows = shape_.rows / (STRIP_ROWS * sides);
    const bool divisible = !shape_.periodic && std::max(by_frames, by_rows) > 1;
    if (divisible) depth = std::max(depth, std::min(OUTER_DEPTH, shape_.slabs / (4 * sides)));
    // Ghosts cost time and memory. Four axes have few slabs, and more to gain from each level.
    if (has_ghosts_) depth = std::min(depth, shape_.slabs / bands_ / ((dims_ == 4 ? 4 : 32) * sides));
    // Items that fit in the cache stay there anyway, and in a smaller one without a wavefront.
    if (dims_ == 1 || (bands_ == 1 && shape_.slabs <= 4 * MAX_DEPTH && dims_ == 2)) depth = 1;
    depth_ = int(std::max<Index>(depth, 1));
    if (divisible && depth_ > 1) {
      // Whole frames are read in longer pieces, so they are preferred where there are enough.
      const Index wanted = (depth_ * level_bytes - 1) / STRIP_BYTES + 1;
      cut_ = by_frames >= std::min(wanted, by_rows) ? FRAMES : ROWS;
      strips_ = std::min(wanted, cut_ == FRAMES ? by_frames : by_rows);
    }

    // An image is joined whole, and only if it is too small ever to be cut into bands.
    if (shape_.periodic || shape_.channels > 1 || sides > 1) return;
    if (dims_ == 2 && elements_ < 2 * TASK_ELEMENTS) run_ = shape_.slabs;
    if (dims_ >= 3) run_ = std::max<Index>(1, RUN_ELEMENTS / shape_.width);
    if (run_ > 1) seams_.assign(run_ * shape_.width, Real(1));
    for (size_t end = shape_.width; end <= seams_.size(); end += shape_.width) seams_[end - 1] = 0;
  }

  static Index aligned(Index size) { return (size + 15) / 16 * 16; }
  Index ghost_size() const { return aligned(has_ghosts_ ? 2 * loops_.sides * depth_ * (1 + components_) * slab_ : 0); }
  Index ring_size() const { return std::max<Index>(depth_ * (loops_.sides + 1) * slab_, seams_.size()); }
  Index cut_length() const { return cut_ == ROWS ? shape_.rows : shape_.frames; }
  Index hem_size() const { return strips_ > 1 ? loops_.sides * slab_ / cut_length() : 0; }
  Index hems_size() const { return (shape_.slabs + 2 * loops_.sides * depth_ + 1) * depth_ * hem_size(); }
  Index scratch_size() const { return ghost_size() + aligned(ring_size()) + aligned(hems_size()); }

  void reserve() {
    if (storage_) return;
    size_t bytes = (workers_ * scratch_size() + 16) * sizeof(Real);
    storage_.reset(new Real[bytes / sizeof(Real)]);
    void* start = storage_.get();
    scratch_ = static_cast<Real*>(std::align(64, 1, start, bytes));
  }

  Band<Real> band_of(Index band, Index owner, int depth) const {
    Real* const scratch = scratch_ + owner * scratch_size();
    return {cuts_.first(band), cuts_.first(band + 1), has_ghosts_ ? loops_.sides * depth : 0,
            scratch, scratch + ghost_size(), zero_.data(), run_, seams_.data(), cut_, {},
            strips_ > 1 ? scratch + ghost_size() + aligned(ring_size()) : nullptr, hem_size()};
  }

  // The strips reach far enough past the slab's end for the last iteration's dual step to cover it.
  void sweep(const Grid<Real>& grid, Band<Real> band, Rule rule, Index iteration, int depth) const {
    const Index length = cut_length() + loops_.sides * (depth - 1) + 1;
    for (Index strip = 0; strip < strips_; ++strip) {
      band.strip = {length * strip / strips_, length * (strip + 1) / strips_};
      loops_.sweep(grid, band, rule, iteration, depth);
    }
  }

  void copy_ghosts(const Grid<Real>& grid, const Band<Real>& band) const {
    const Index size = grid.rows * grid.width;
    for (Index slot = 0; slot < 2 * band.ghosts; ++slot) {
      const Index index = (slot < band.ghosts ? band.first : band.last) + slot - band.ghosts;
      if (!grid.periodic && (index < 0 || index >= grid.slabs)) continue;
      Index origin = (index % grid.slabs + grid.slabs) % grid.slabs * grid.slab_stride;
      Real* to = band.ghost + slot * (1 + components_) * slab_;
      for (Index frame = 0; frame < grid.frames; ++frame, origin += grid.frame_stride) {
        for (Index c = 0; c < grid.channels; ++c) to = std::copy_n(grid.primal + c * grid.sites + origin, size, to);
        for (Index c = 0; c < components_ * grid.channels; ++c)
          to = std::copy_n(grid.dual + c * grid.sites + origin, size, to);
      }
    }
  }

  Grid<Real> grid_of(Index item, const Array<Real>& primal, const Array<Real>& dual,
                     const Array<const Real>& table) const {
    Grid<Real> grid = shape_;
    grid.item = reinterpret_cast<const Item<Real>*>(table.data())[item];
    grid.data = data_.data() + item * elements_;
    grid.fidelity = fidelity_.is_valid() ? fidelity_.data() + item * elements_ : nullptr;
    grid.weight_map = weight_map_.is_valid() ? weight_map_.data() + item * grid.sites : nullptr;
    grid.box = box_.is_valid() ? box_.data() + item * grid.channels * 2 : nullptr;
    grid.primal = primal.data() + item * elements_;
    grid.dual = dual.data() + item * components_ * elements_;
    return grid;
  }

  void check(const Array<Real>& primal, const Array<Real>& dual, const Array<const Real>& table) const {
    if (primal.size() != data_.size() || dual.size() != components_ * data_.size() ||
        table.nbytes() != items_ * sizeof(Item<Real>))
      throw nb::value_error("the state does not match the data");
  }

  Array<const Real> data_, fidelity_, box_, weight_map_;
  Index items_;
  int dims_, threads_;
  Loops<Real> loops_;
  Grid<Real> shape_{};
  Index components_, slab_, elements_, bands_, run_ = 1, strips_ = 1;
  int workers_, depth_;
  bool has_ghosts_;
  Along cut_ = ROWS;
  Cuts cuts_;
  std::vector<Real> zero_, seams_;
  std::unique_ptr<Real[]> storage_;
  Real* scratch_ = nullptr;
};

template <class Real> void bind(nb::module_& module, const char* name) {
  nb::class_<Batch<Real>>(module, name)
      .def(nb::init<Array<const Real>, Array<const Real>, Array<const Real>, int, int, bool,
                    std::array<Real, MAX_AXES>, int, const std::string&, Array<const Real>>(),
           exact("data"), exact("fidelity").none(), exact("box").none(), nb::arg("regularizer"), nb::arg("data_term"),
           nb::arg("periodic"), nb::arg("scale"), nb::arg("threads"), nb::arg("instructions"),
           exact("weight_map").none() = nb::none())
      .def("advance", &Batch<Real>::advance, exact("primal"), exact("dual"), exact("table"), nb::arg("fixed_point"),
           nb::arg("alternate"), nb::arg("first"), nb::arg("count"))
      .def("measure", &Batch<Real>::measure, exact("primal"), exact("dual"), exact("table"), nb::arg("first"),
           nb::arg("last"), exact("sums"));
}

const Bindings bindings([](nb::module_& module) {
  bind<float>(module, "Grid_float32");
  bind<double>(module, "Grid_float64");
});

}  // namespace
}  // namespace gputv
