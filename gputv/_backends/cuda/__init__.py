"""The CUDA backend: RawKernels, compiled and launched through CuPy."""
