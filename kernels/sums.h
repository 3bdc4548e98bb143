// What a gap measurement adds up. Reference: `Sums` in gputv/_problem/certificate.py.
#pragma once

namespace gputv {

// Every term is non-negative, so a sum loses no digits.
enum Sum {
  VARIATION,      // weight * TV(u)
  MISFIT,         // c * (F(u, f) - F(f, f))
  VARIATION_GAP,  // weight * TV(u) - <Du, p>
  MISFIT_GAP,     // the Lagrangian at u, less its minimum at v
  DISTANCE,       // (u - v)^2, times c for Gaussian noise where c > 0
  MOVED,          // (u - f)^2
  PRIMAL,         // u^2
  DUAL,           // p^2
  SUM_COUNT
};

}  // namespace gputv
