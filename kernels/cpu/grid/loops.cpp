// The table of vectorised loops, compiled once for each instruction set.
#include "../../variation.h"
#include "measure.h"
#include "sweep.h"

namespace gputv {
inline namespace GPUTV_ISA {
namespace {

template <class Real, class... Kinds> Loops<Real> among(int variation) {
  Loops<Real> loops{};
  ((Kinds::code == variation ? loops = {Kinds::sides, sweep<Kinds, Real>, measure<Kinds, Real>} : loops), ...);
  return loops;
}

template <class Real, int Dims> Loops<Real> with_dims(int variation) {
  if constexpr (Dims == 1)  // where anisotropic TV is isotropic TV
    return among<Real, Isotropic<1>, Upwind<1>, Symmetric<1>>(variation == Anisotropic<1>::code ? 0 : variation);
  else
    return among<Real, Isotropic<Dims>, Anisotropic<Dims>, Upwind<Dims>, Symmetric<Dims>>(variation);
}

}  // namespace

template <class Real> Loops<Real> loops_for(int variation, int dims) {
  if (dims == 1) return with_dims<Real, 1>(variation);
  return dims == 2 ? with_dims<Real, 2>(variation) : with_dims<Real, 3>(variation);
}

template Loops<float> loops_for<float>(int, int);
template Loops<double> loops_for<double>(int, int);

}  // namespace GPUTV_ISA
}  // namespace gputv
