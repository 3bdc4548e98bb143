"""What is minimised, and the Array API twins of the fused kernels."""
