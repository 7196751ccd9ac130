PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test export check-export lint notebooks pytest results

demo: .venv/installed
	$(BIN)/selection-lab demo

# numba does not notice when a cached kernel's callee changes, so each run gets an empty cache.
test: .venv/installed-dev
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	NUMBA_CACHE_DIR="$$cache" $(MAKE) --no-print-directory check-export lint notebooks pytest

export: .venv/installed-dev
	$(BIN)/ruff format -q
	$(BIN)/nbdev_clean
	$(BIN)/python tools/export.py

check-export: .venv/installed-dev
	$(BIN)/python tools/export.py --check

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Kernels defined in a notebook are cached under XDG_CACHE_HOME, where they go stale unnoticed.
notebooks: .venv/installed-dev
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	XDG_CACHE_HOME="$$cache" MPLBACKEND=Agg OMP_NUM_THREADS=1 $(BIN)/nbdev_test --n_workers 2

pytest: .venv/installed-dev
	MPLBACKEND=Agg OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/installed
