PYTHON ?= python3.15
DATA ?= $(or $(HARNESS_PUBLIC_DATA),../shared/data)
LIBRARY ?= LotSizingDataModel.Benchmarks
VENV ?= .venv
SYSTEM_TESTS ?= system
BIN := $(VENV)/bin
# Compiling every library ahead takes longer than compiling what is imported. That must then be
# kept, even in a container that asks otherwise, since the tests start hundreds of processes.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile
PYTEST := $(BIN)/python -m pytest --numprocesses=2 --dist=loadgroup

.PHONY: reproduce test test-slow test-long test-system lint
.PHONY: test-mutation reference-values
.PHONY: bench bench-extremes bench-kills bench-planners bench-quality bench-studies

reproduce: $(VENV)/with-base
	$(BIN)/harness reproduce

test: $(VENV)/with-test
	$(PYTEST)

test-slow: $(VENV)/with-dev
	$(PYTEST) -m "slow and not long"

test-long: $(VENV)/with-dev
	$(PYTEST) -m "long and not system"

test-mutation: $(VENV)/with-mutmut
	$(BIN)/python -m tests.mutation

# As root. SLURM listens on every address, so these run in a network that has only loopback. It
# cannot resolve 127.0.0.1 without the second address.
test-system: $(VENV)/with-dev
	PATH="$$PATH:/usr/sbin" unshare --net bash -euc \
		'ip link set lo up; ip addr add 127.0.0.2/8 dev lo; $(PYTEST) -m "$(SYSTEM_TESTS)"'

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: $(VENV)/with-baselines
	$(BIN)/python -m benchmarks

bench-extremes: $(VENV)/with-test
	$(BIN)/python -m benchmarks.extremes

bench-kills: $(VENV)/with-base
	$(BIN)/python -m benchmarks.kills

bench-planners: $(VENV)/with-base
	$(BIN)/python -m benchmarks.planners

# DATA is the folder of public instances that docs/development.md describes.
bench-quality: $(VENV)/with-test .venv-peers/ready
	$(BIN)/python -m benchmarks.quality "$(DATA)"
	$(BIN)/python -m benchmarks.submodels "$(DATA)"

# LIBRARY is a clone of the benchmark library that docs/library.md describes.
reference-values: $(VENV)/with-base
	$(BIN)/python -m benchmarks.reference_values "$(LIBRARY)"

bench-studies: $(VENV)/with-optuna
	$(BIN)/python -m benchmarks.studies

$(BIN)/python:
	@command -v $(PYTHON) >/dev/null || { echo 'This needs Python 3.15: make PYTHON=/path/to/it'; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-base: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/with-test: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[test]"
	@touch $@ $(VENV)/with-base

$(VENV)/with-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[test,dev]"
	@touch $@ $(VENV)/with-test $(VENV)/with-base

# Only stockpyl's Wagner-Whitin is timed, which needs none of the documentation tools that it pins.
# The first release, which reports are timed against, needs filelock.
$(VENV)/with-baselines: $(VENV)/with-base
	$(INSTALL) --no-deps stockpyl==1.0.2 filelock
	@touch $@

$(VENV)/with-mutmut: $(VENV)/with-test
	$(INSTALL) mutmut==3.10.0
	@touch $@

$(VENV)/with-optuna: $(VENV)/with-base
	$(INSTALL) optuna==5.1.0
	@touch $@

# OR-Tools brings a HiGHS of its own, which clashes with highspy.
.venv-peers/ready:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --no-compile \
		pyscipopt==6.4.0 ortools==10.0.0rc1 localmip==2.0.10 balans==2.2.0
	@touch $@
