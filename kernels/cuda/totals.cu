// The second stage of a reduction: block i adds the `parts` rows of partial sums of item i.
#include "reduction.h"

namespace gputv {

__global__ void add_parts(const double* __restrict__ partial, const int parts, double* __restrict__ totals) {
  double sums[SUM_COUNT] = {};
  for (int part = threadIdx.x; part < parts; part += blockDim.x) {
    GPUTV_UNROLL
    for (int sum = 0; sum < SUM_COUNT; ++sum)
      sums[sum] += partial[(Index(blockIdx.x) * parts + part) * SUM_COUNT + sum];
  }
  write_block_totals(sums, totals + Index(blockIdx.x) * SUM_COUNT);
}

}  // namespace gputv
