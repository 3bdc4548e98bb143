// Sums in float64 whose order depends on the launch's shape alone, so that they are reproducible.
#pragma once
#include "../arithmetic.h"
#include "../sums.h"

namespace gputv {

// Adds up `sums` over a 1-D block of whole warps, and writes the SUM_COUNT totals.
GPUTV_INLINE void write_block_totals(double (&sums)[SUM_COUNT], double* totals) {
  __shared__ double of_warp[32][SUM_COUNT];
  _Pragma("unroll 1")
  for (int distance = 16; distance > 0; distance /= 2) {
    GPUTV_UNROLL
    for (int sum = 0; sum < SUM_COUNT; ++sum) sums[sum] += __shfl_down_sync(~0u, sums[sum], distance);
  }
  if (threadIdx.x % 32 == 0) {
    GPUTV_UNROLL
    for (int sum = 0; sum < SUM_COUNT; ++sum) of_warp[threadIdx.x / 32][sum] = sums[sum];
  }
  __syncthreads();
  if (threadIdx.x >= SUM_COUNT) return;
  double total = 0;
  _Pragma("unroll 1")
  for (unsigned warp = 0; warp < blockDim.x / 32; ++warp) total += of_warp[warp][threadIdx.x];
  totals[threadIdx.x] = total;
}

}  // namespace gputv
