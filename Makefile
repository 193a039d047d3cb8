PYTHON ?= python3
STUDY ?= models/ladder.toml
OUT ?= out/$(basename $(notdir $(STUDY)))
BIN := .venv/bin
RELEASE := ad325a4
# The newest Python for which all the dependencies have wheels.
NEWEST_PYTHON := 3.14
NEWEST_VENV ?= .venv-newest
# What can differ there: pickles, processes, paths and introspection, and a sample of each use of NumPy and SciPy.
NEWEST_TESTS ?= $(patsubst %,tests/test_%.py,annuities api command display faults gaussian_fit known_answers \
	promises report risk running sampling search tables workers)
PINS := .ci/pins.txt
PEERS_PINS := .ci/pins-peers.txt
PIN := uv pip compile --quiet --upgrade --universal --python-version 3.11 --no-header --no-annotate
PYTEST_OPTIONS ?= -n auto --maxprocesses 4 --dist worksteal

.PHONY: run test test-slow test-all newest-environment test-newest package lint pin benchmark benchmark-quick

run: .venv/installed
	$(BIN)/fundopt run "$(STUDY)" --out "$(OUT)"

test: .venv/installed-dev
	$(BIN)/pytest $(PYTEST_OPTIONS)

test-slow: .venv/installed-dev
	$(BIN)/pytest $(PYTEST_OPTIONS) -m slow

test-all: .venv/installed-dev
	$(BIN)/pytest $(PYTEST_OPTIONS) -m "" --durations 40

newest-environment:
	.ci/python-environment $(NEWEST_PYTHON) "$(NEWEST_VENV)"
	"$(NEWEST_VENV)/bin/pip" install --quiet --only-binary :all: --constraint $(PINS) --editable ".[dev]"

test-newest: newest-environment
	"$(NEWEST_VENV)/bin/pytest" $(PYTEST_OPTIONS) $(NEWEST_TESTS)

package: $(BIN)/pip
	.ci/package

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pin:
	$(PIN) pyproject.toml --extra dev --output-file $(PINS)
	$(PIN) --group peers --output-file $(PEERS_PINS)

benchmark: .venv/installed .venv-peers/installed .venv-release/installed
	$(BIN)/python benchmarks/suite.py

benchmark-quick: .venv/installed .venv-peers/installed
	$(BIN)/python benchmarks/suite.py --quick --out out/benchmarks-quick

.venv-peers/installed: pyproject.toml $(PEERS_PINS)
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet "pip>=25.1"
	.venv-peers/bin/pip install --quiet --constraint $(PEERS_PINS) --group peers
	touch $@

.venv-release/installed: | .venv-peers/installed
	$(PYTHON) -m venv .venv-release
	mkdir -p .venv-release/source
	git archive $(RELEASE) | tar -x -C .venv-release/source
	ln -sfn ../../.venv-peers .venv-release/source/.venv-peers
	.venv-release/bin/pip install --quiet --constraint $(PINS) .venv-release/source
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml $(PINS) | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint $(PINS) --editable .
	touch $@

.venv/installed-dev: pyproject.toml $(PINS) | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint $(PINS) --editable ".[dev]"
	touch $@ .venv/installed
