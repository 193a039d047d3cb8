PYTHON ?= python3
STUDY ?= models/ladder.toml
OUT ?= out/$(basename $(notdir $(STUDY)))
BIN := .venv/bin

.PHONY: run test test-slow package lint benchmark benchmark-quick

run: .venv/installed
	$(BIN)/fundopt run "$(STUDY)" --out "$(OUT)"

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4

test-slow: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow

package: $(BIN)/pip
	.ci/package

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed .venv-peers/installed
	$(BIN)/python benchmarks/suite.py

benchmark-quick: .venv/installed .venv-peers/installed
	$(BIN)/python benchmarks/suite.py --quick --out out/benchmarks-quick

.venv-peers/installed: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet "pip>=25.1"
	.venv-peers/bin/pip install --quiet --group peers
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
