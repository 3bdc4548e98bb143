// One iteration with a thread per site, for signals and for more channels than a block can couple.
// Reference: gputv/_backends/reference/iteration.py.
//
// A thread repeats its neighbours' primal steps instead of waiting for them. Their inputs are in
// cache, so each array comes in once and the state goes out once. The dual of all channels but the
// last waits in the output for their common factor.
#include "grid.h"

namespace gputv {

template <class Real, class Tv>
__global__ void __launch_bounds__(256, 2)
advance_sites(const Shape<Real> shape, const Item<Real>* __restrict__ table, const Real* __restrict__ data,
              const Real* __restrict__ fidelity, const Real* __restrict__ box,
              const Real* __restrict__ weight_map, const Real* __restrict__ primal,
              const Real* __restrict__ dual, Real* __restrict__ next_primal, Real* __restrict__ next_dual,
              const Turn turn, const int parts) {
  constexpr int HERE = Tv::components;
  const unsigned item = blockIdx.x / parts;
  const Input<Tv, Real> input(shape, item, data, fidelity, box, weight_map, primal, dual);
  const Output<Tv, Real> output(shape, item, next_primal, next_dual);
  if (table[item].active == 0) {
    if (turn.first_launch) carry_over(input, output, parts);
    return;
  }
  const Index offset = Index(blockIdx.x % parts) * blockDim.x + threadIdx.x;
  if (offset >= shape.sites) return;
  const Site<Tv, Real> site(shape, offset);
  const StepSizes<Real> steps = steps_at(table[item], turn.rule, Real(Tv::share), turn.iteration);

  DualUpdate<Tv, Real> update;
  Real own[Tv::components];
  Index origin = 0;
  _Pragma("unroll 1")
  for (Index channel = 0;; ++channel, origin += shape.sites) {
    const Datum<Real> blank = input.template blank_datum<true>(channel);
    Real u, extrapolated[HERE + 1] = {}, rises[Tv::components];
    // The site's neighbours and then the site itself, which leaves its new primal in u.
    _Pragma("unroll 1")
    for (int n = 0; n <= HERE; ++n) {
      Site<Tv, Real> at = site;
      GPUTV_UNROLL
      for (int j = 0; j < HERE; ++j)
        if (j == n && site.has(j)) at = site.neighbour(j);
      u = input.primal[origin + at.offset];
      const Datum<Real> datum = input.template datum<true>(blank, origin + at.offset);
      const Real minus_div = at.minus_div(input.dual + origin, input.elements, shape.scale);
      with_data_term(shape.data_term, [&](auto data_term) {
        extrapolated[HERE] = primal_update<decltype(data_term)>(u, minus_div, datum, steps);
      });
      GPUTV_UNROLL
      for (int j = 0; j < HERE; ++j) extrapolated[j] = j == n ? extrapolated[HERE] : extrapolated[j];
    }
    output.primal[origin + offset] = u;
    differences<Tv>(extrapolated[HERE], extrapolated, extrapolated + Tv::dims, rises);
    load_dual<Tv>(input.dual, input.elements, origin + offset, own);
    update.ascend(own, rises, shape.scale, steps);
    if (channel + 1 == shape.channels) break;
    output.store_dual(origin + offset, own);
  }

  Real whole[2];
  site.whole(whole);
  update.close(whole, input.weight_map ? at_site(steps, input.weight_map[offset]) : steps);
  _Pragma("unroll 1")
  for (;; origin -= shape.sites) {
    update.shrink(own);
    output.store_dual(origin + offset, own);
    if (origin == 0) break;
    load_dual<Tv>(output.dual, output.elements, origin - shape.sites + offset, own);
  }
}

}  // namespace gputv
