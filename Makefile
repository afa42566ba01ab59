PYTHON ?= python3
BIN := .venv/bin

# Tests start many processes, which are slow to import without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick test-bounds test-release lint benchmark

demo: .venv/.package
	mkdir -p demo
	$(BIN)/cwfa example homes -o demo/homes.csv
	$(BIN)/cwfa search demo/homes.csv --response price --auto --truth market -o demo/homes.nc
	$(BIN)/cwfa report demo/homes.nc --bootstrap 200 -o demo/homes.html

test: .venv/.tools
	$(BIN)/pytest --numprocesses 2 --dist worksteal --durations 10

test-quick: .venv/.tools
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

test-bounds: .venv/.tools
	CWFA_BOUNDS_CHECKS=1 $(BIN)/pytest -m "not slow" tests/kernels tests/fitting/test_parts.py

test-release: .venv/.tools
	.ci/release

lint: .venv/.tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

benchmark: .venv/.package
	$(BIN)/python -m benchmarks.speed --output demo/speed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test,lint]'
	touch $@ .venv/.package
