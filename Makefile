PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test newest lint results benchmarks

demo: .venv/installed  ## a policy map and an ensemble, in demo/
	$(BIN)/python sweeps/demo.py

test: .venv/developing
	$(BIN)/pytest -n 2 --dist loadfile

newest:  ## the solver's tests on the newest JAX, which needs PYTHON=python3.13 or later
	$(PYTHON) -m venv .venv/newest
	.venv/newest/bin/pip install --quiet --upgrade jax --editable ".[dev]"
	.venv/newest/bin/pytest -n 2 tests/solver tests/sweep/test_plans.py

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

results: .venv/installed  ## the paper's figures and claims, in results/
	$(BIN)/python sweeps/reproduce.py

benchmarks: .venv/developing
	$(BIN)/python benchmarks/run.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/developing: .venv/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
