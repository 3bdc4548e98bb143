// Where a grid is cut into bands, one for each thread.
//
// Cores differ in speed: efficiency cores do, and so do those that share a physical core with other
// work. The cuts therefore follow the time that each band took. They change no bit of the answer.
#pragma once
#include <algorithm>
#include <chrono>
#include <numeric>
#include <vector>

#include "../arithmetic.h"

namespace gputv {

class Cuts {
 public:
  Cuts(Index slabs = 0, Index bands = 1) : first_(bands + 1), speeds_(bands, 1.0), seconds_(bands) {
    first_.back() = slabs;
    place();
  }

  Index bands() const { return Index(speeds_.size()); }
  Index first(Index band) const { return first_[band]; }

  template <class Work> void time(Index band, Work work) {
    const auto start = std::chrono::steady_clock::now();
    work();
    seconds_[band] = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  }

  // After every band was timed. Speeds stay within 1/2..2 of the mean, since a thread may merely
  // have been interrupted. So a band keeps at least a quarter of an even share.
  void adapt() {
    const auto speed = [&](size_t band) { return double(first_[band + 1] - first_[band]) / (seconds_[band] + 1e-9); };
    double mean = 0;
    for (size_t band = 0; band < speeds_.size(); ++band) mean += speed(band) / double(speeds_.size());
    for (size_t band = 0; band < speeds_.size(); ++band)
      speeds_[band] = (speeds_[band] + std::clamp(speed(band) / mean, 0.5, 2.0)) / 2;
    place();
  }

 private:
  void place() {
    const double total = std::accumulate(speeds_.begin(), speeds_.end(), 0.0);
    double before = 0;
    for (size_t band = 1; band < speeds_.size(); ++band)
      first_[band] = Index((before += speeds_[band - 1]) / total * double(first_.back()) + 0.5);
  }

  std::vector<Index> first_;
  std::vector<double> speeds_, seconds_;
};

}  // namespace gputv
