# From the repository's root:
#   docker build -f docker/Dockerfile --target cpu  -t gputv:cpu  .
#   docker build -f docker/Dockerfile --target cuda -t gputv:cuda .

# The full image has the C++ compiler. Both bases must have the same Python and Debian release.
FROM python:3.12.11-bookworm AS build-cpu
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
COPY pyproject.toml README.md CMakeLists.txt ./
COPY kernels kernels
COPY gputv gputv
# An installation without the compiled kernels succeeds, but would make a slow image.
RUN python -m venv /opt/gputv \
    && /opt/gputv/bin/pip wheel --no-deps --wheel-dir /opt/wheel . \
    && /opt/gputv/bin/pip install "$(echo /opt/wheel/gputv-*.whl)[io,plot,dask]" \
    && /opt/gputv/bin/python -I -c "import gputv._native"

# CuPy's wheels bring the CUDA libraries and NVRTC, and the container runtime brings the driver.
FROM build-cpu AS build-cuda
ARG CUDA=13
RUN /opt/gputv/bin/pip install "$(echo /opt/wheel/gputv-*.whl)[cuda${CUDA}]"

FROM build-cuda AS build-benchmark
RUN /opt/gputv/bin/pip install "$(echo /opt/wheel/gputv-*.whl)[bench]"

FROM python:3.12.11-slim-bookworm AS runtime
# Under --user there may be no account and no home, so every cache goes where anyone can write.
RUN useradd --uid 1000 --no-create-home gputv \
    && install -d -m 1777 /cache /data
ENV PATH=/opt/gputv/bin:$PATH \
    HOME=/tmp \
    CUPY_CACHE_DIR=/cache/cupy \
    CUDA_CACHE_PATH=/cache/cuda \
    MPLCONFIGDIR=/cache/matplotlib
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["gputv"]
CMD ["--help"]

FROM runtime AS runtime-cuda
ENV NVIDIA_VISIBLE_DEVICES=all \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    GPUTV_EXPECT_GPU=1

FROM runtime-cuda AS benchmark
COPY --from=build-benchmark /opt/gputv /opt/gputv
WORKDIR /opt/benchmark
COPY pyproject.toml ./
COPY benchmarks benchmarks
COPY tests tests
ENTRYPOINT ["python", "-m", "pytest", "-p", "no:cacheprovider", "--benchmark-storage=/tmp/benchmarks"]
CMD ["benchmarks"]

FROM runtime-cuda AS cuda
COPY --from=build-cuda /opt/gputv /opt/gputv

FROM runtime AS cpu
COPY --from=build-cpu /opt/gputv /opt/gputv
