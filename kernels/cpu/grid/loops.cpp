// The table of vectorised loops, compiled once for each instruction set.
#include "../../regularizers.h"
#include "measure.h"
#include "sweep.h"

namespace gputv {
inline namespace GPUTV_ISA {
namespace {

template <class Real, class... Kinds> Loops<Real> among(int regularizer) {
  Loops<Real> loops{};
  ((Kinds::code == regularizer ? loops = {Kinds::sides, sweep<Kinds, Real>, measure<Kinds, Real>} : loops), ...);
  return loops;
}

template <class Real, int Dims> Loops<Real> with_dims(int regularizer) {
  if constexpr (Dims == 1)  // where anisotropic TV is isotropic TV
    return among<Real, Isotropic<1>, Upwind<1>, Symmetric<1>>(regularizer == Anisotropic<1>::code ? 0 : regularizer);
  else
    return among<Real, Isotropic<Dims>, Anisotropic<Dims>, Upwind<Dims>, Symmetric<Dims>>(regularizer);
}

}  // namespace

template <class Real> Loops<Real> loops_for(int regularizer, int dims) {
  if (dims == 1) return with_dims<Real, 1>(regularizer);
  if (dims == 2) return with_dims<Real, 2>(regularizer);
  if (dims == 3) return with_dims<Real, 3>(regularizer);
  return dims == 4 ? with_dims<Real, 4>(regularizer) : Loops<Real>{};
}

template Loops<float> loops_for<float>(int, int);
template Loops<double> loops_for<double>(int, int);

}  // namespace GPUTV_ISA
}  // namespace gputv
