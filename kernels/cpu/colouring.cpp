// Greedy edge colouring. Reference: gputv/_problem/graphs/colouring.py.
#include <algorithm>
#include <cstdint>
#include <unordered_map>

#include "../arithmetic.h"
#include "bindings.h"

namespace gputv {
namespace {

using Page = std::uint64_t;  // 64 colours, a bit each
constexpr Page FULL = ~Page(0);

// The colours in use at each vertex. The first page is all that most graphs need. A vertex of
// degree d has d / 32 further pages in an array. Only the neighbours of hubs go beyond those.
template <class Vertex> class Palettes {
 public:
  Palettes(const Vertex* tails, const Vertex* heads, Index edges, Index vertices)
      : first_(vertices), with_room_(vertices), uncoloured_(vertices), starts_(vertices + 1) {
    for (Index e = 0; e < edges; ++e) ++uncoloured_[tails[e]], ++uncoloured_[heads[e]];
    for (Index v = 0; v < vertices; ++v) starts_[v + 1] = starts_[v] + uncoloured_[v] / 32;
    further_.resize(starts_[vertices]);
    crowded_ = !further_.empty();
  }

  Index take_lowest(Vertex tail, Vertex head) {
    Index page = 0;
    Page taken = first_[tail] | first_[head];
    if (taken == FULL) {
      page = std::max<Index>({1, with_room_[tail], with_room_[head]});
      while ((taken = read(tail, page) | read(head, page)) == FULL) ++page;
    }
    const Page bit = ~taken & (taken + 1);
    mark(tail, page, bit);
    mark(head, page, bit);
    int exponent;
    frexp(double(bit), &exponent);
    return 64 * page + exponent - 1;
  }

 private:
  bool in_array(Vertex v, Index page) const { return page <= starts_[v + 1] - starts_[v]; }
  Index key(Vertex v, Index page) const { return page * Index(first_.size()) + v; }

  Page read(Vertex v, Index page) const {
    if (page == 0) return first_[v];
    if (in_array(v, page)) return further_[starts_[v] + page - 1];
    const auto found = beyond_.find(key(v, page));
    return found == beyond_.end() ? 0 : found->second;
  }

  void mark(Vertex v, Index page, Page bit) {
    if (crowded_ && --uncoloured_[v] == 0) return;  // nobody will ask again
    Page& used = page == 0           ? first_[v]
                 : in_array(v, page) ? further_[starts_[v] + page - 1]
                                     : beyond_[key(v, page)];
    if ((used |= bit) != FULL) return;
    while (read(v, with_room_[v]) == FULL) ++with_room_[v];
  }

  std::vector<Page> first_, further_;
  std::unordered_map<Index, Page> beyond_;
  std::vector<Vertex> with_room_, uncoloured_, starts_;
  bool crowded_;
};

template <class Vertex>
void colour_edges(Array<const Vertex> tails, Array<const Vertex> heads, Index vertices, Array<Vertex> colours) {
  const Index edges = colours.size();
  if (Index(tails.size()) != edges || Index(heads.size()) != edges) throw nb::value_error("the lengths differ");
  const nb::gil_scoped_release release;
  Palettes<Vertex> palettes(tails.data(), heads.data(), edges, vertices);
  for (Index e = 0; e < edges; ++e)
    colours.data()[e] = Vertex(palettes.take_lowest(tails.data()[e], heads.data()[e]));
}

template <class Vertex> void bind(nb::module_& module) {
  module.def("colour_edges", colour_edges<Vertex>, exact("tails"), exact("heads"), nb::arg("vertices"),
             exact("colours"));
}

const Bindings bindings([](nb::module_& module) {
  bind<std::int32_t>(module);
  bind<std::int64_t>(module);
});

}  // namespace
}  // namespace gputv
