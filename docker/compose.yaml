# docker compose -f docker/compose.yaml run --rm batch
#
# GPUTV_INPUT and GPUTV_OUTPUT name existing folders, and GPUTV_USER (uid:gid) the owner of the
# results. Relative paths start at this file.
name: gputv

x-output: &output
  type: bind
  source: ${GPUTV_OUTPUT:-../output}
  target: /data/output
  bind:
    create_host_path: false  # Docker would create it for root, and the job could not write to it

x-job: &job
  user: ${GPUTV_USER:-1000:1000}
  network_mode: none
  volumes:
    - type: bind
      source: ${GPUTV_INPUT:-../input}
      target: /data/input
      read_only: true
    - *output
    - cache:/cache
  command: [denoise, input/, output/, --recursive, --skip-existing, --json]

x-benchmark: &benchmark
  build: {context: .., dockerfile: docker/Dockerfile, target: benchmark}
  pull_policy: build
  image: gputv:benchmark
  user: ${GPUTV_USER:-1000:1000}
  volumes:
    - *output
    - cache:/cache
  command: [benchmarks, --benchmark-json=/data/output/benchmark.json]

x-gpus: &gpus
  resources:
    reservations:
      devices:
        - {driver: nvidia, count: all, capabilities: [gpu]}

services:
  batch:
    <<: *job
    build: {context: .., dockerfile: docker/Dockerfile, target: cpu}
    pull_policy: build
    image: gputv:cpu

  batch-cuda:
    <<: *job
    build: {context: .., dockerfile: docker/Dockerfile, target: cuda}
    pull_policy: build
    image: gputv:cuda
    deploy: *gpus
    profiles: [cuda]

  benchmark:
    <<: *benchmark
    profiles: [benchmark]

  benchmark-cuda:
    <<: *benchmark
    deploy: *gpus
    profiles: [benchmark-cuda]

volumes:
  cache:
