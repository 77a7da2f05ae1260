PYTHON ?= python3
BIN := .venv/bin
PARALLEL := -n 2 --dist loadfile
# Between them, these use every dependency. Of the two left out, one needs a newer SALib to compare
# with, and the other a newer Cyclopts to read 4e3 as a whole number, which an older one refuses.
SHORT_TESTS := tests/released tests/inputs tests/model tests/cli/test_flags.py \
	tests/backend/test_compiler.py tests/backend/test_running.py \
	tests/storage/test_spreadsheets.py tests/storage/test_own_results.py \
	tests/analysis/test_drivers.py tests/analysis/test_meanings.py \
	-k "not distributions_mean_what_they_do_in_salib and not whole_numbers_and_an_empty_over"

.PHONY: demo test slow newest lowest lint results benchmarks benchmarks-gpu

demo: .venv/installed  ## a policy map and an ensemble, in demo/
	$(BIN)/python sweeps/demo.py

test: .venv/developing
	$(BIN)/pytest $(PARALLEL) -m "not slow"

slow: .venv/developing  ## the tests that `make test` leaves out
	$(BIN)/pytest $(PARALLEL) -m slow

newest:  ## every test on the newest JAX, which needs PYTHON=python3.13 or later
	$(PYTHON) -m venv .venv/newest
	.venv/newest/bin/pip install --quiet --upgrade jax --editable ".[dev]"
	.venv/newest/bin/pytest $(PARALLEL)

lowest:  ## a short set on the lowest versions that pyproject.toml allows, which need Python 3.11
	$(PYTHON) -m venv .venv/lowest
	.venv/lowest/bin/python .ci/lowest.py > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/pins.txt --editable ".[dask]" mpmath pytest pytest-xdist
	.venv/lowest/bin/pytest $(PARALLEL) $(SHORT_TESTS)

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

results: .venv/installed  ## the paper's figures and claims, in results/
	$(BIN)/python sweeps/reproduce.py

benchmarks: .venv/developing  ## the CPU's figures, in docs/performance.md
	$(BIN)/python benchmarks/run.py

benchmarks-gpu: .venv/developing  ## a GPU against the CPU, in results/benchmarks_gpu.json
	if nvidia-smi > /dev/null 2>&1; then $(BIN)/pip install --quiet --editable ".[cuda]"; fi
	$(BIN)/python benchmarks/gpu.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/developing: .venv/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
