PYTHON ?= python3
STUDY ?= models/ladder.toml
OUT ?= out/$(basename $(notdir $(STUDY)))
BIN := .venv/bin

.PHONY: run test lint benchmark

run: .venv/installed
	$(BIN)/fundopt run "$(STUDY)" --out "$(OUT)"

test: .venv/installed-dev
	$(BIN)/pytest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed
	$(BIN)/python benchmarks/frontier.py
	$(BIN)/python benchmarks/economies.py
	$(BIN)/python benchmarks/census.py
	$(BIN)/python benchmarks/rules.py
	$(BIN)/python benchmarks/reacting.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
