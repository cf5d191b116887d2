PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs lean test-lean pins

demo: .venv/installed
	$(BIN)/flowcheck check instances/needs-deferral.json --load --certificate .venv/demo-certificate.json
	$(BIN)/flowcheck verify instances/needs-deferral.json .venv/demo-certificate.json
	$(BIN)/flowcheck check instances/not-an-upper-set.json; test $$? -eq 1

test: .venv/developing
	$(BIN)/pytest -q -n 2

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/developing
	$(BIN)/python docs/reference.py

lean:
	lean/build

test-lean: lean .venv/developing
	$(BIN)/python -m benchmarks.proved_checker

pins:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/developing: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
