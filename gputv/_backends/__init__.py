"""Where a solve runs, and the fused kernels that replace its steps there."""
