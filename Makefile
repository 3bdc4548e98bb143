# Every target sets up .venv itself. PYTHON chooses the interpreter, 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := CMakeLists.txt pyproject.toml $(shell find kernels -type f)

.PHONY: demo test test-cupy lint bench

# An editable install with an extra. The build tools stay in .venv, so that a second install, or
# one after a change to the kernels, compiles only what has changed.
.venv/%.installed: $(NATIVE) .venv/tools
	$(BIN)/python -m pip install --quiet --no-build-isolation --editable ".[$*]"
	$(BIN)/python -m compileall -q gputv
	touch $@

.venv/tools:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip scikit-build-core nanobind cmake ninja
	touch $@

demo: .venv/bench.installed
	$(BIN)/python examples/demo.py

test: .venv/dev.installed
	$(BIN)/python -m pytest --quiet --numprocesses logical --dist worksteal

# The tests that need a GPU, under the real CuPy on two software devices.
test-cupy: .venv/dev.installed
	$(BIN)/python -m pytest --quiet --numprocesses logical --dist worksteal --software-gpu -m gpu

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/dev.installed
	mkdir -p out
	$(BIN)/python -m pytest benchmarks --quiet --benchmark-json out/bench.json $(BENCH)
	$(BIN)/python benchmarks/report.py out/bench.json
