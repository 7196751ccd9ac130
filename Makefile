PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test docs bench results export check-export lint notebooks site pytest

demo: .venv/installed
	$(BIN)/selection-lab demo

# numba does not notice when a cached kernel's callee changes, so each run gets an empty cache.
test: .venv/installed-dev
	cache=$$(mktemp -d) && trap 'rm -rf "$$cache"' EXIT && \
	export NUMBA_CACHE_DIR="$$cache" && \
	$(MAKE) --no-print-directory -j2 check-export site lint && \
	$(MAKE) --no-print-directory pytest

export: .venv/installed-dev
	$(BIN)/ruff format -q
	$(BIN)/nbdev_clean --clear_all --fname 'nbs/[!t]*/*.ipynb'
	$(BIN)/nbdev_clean --clear_all --fname 'nbs/*.ipynb'
	$(BIN)/python tools/export.py

check-export: .venv/installed-dev
	$(BIN)/python tools/export.py --check

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

notebooks: .venv/installed-dev
	$(BIN)/python tools/run_notebooks.py

site: notebooks
	$(BIN)/python tools/build_site.py

docs: notebooks
	$(BIN)/python tools/build_site.py --refresh

# Rewrites every saved replication. It takes hours.
results: .venv/installed-dev
	$(BIN)/selection-lab replicate --list | cut -d' ' -f1 | \
	xargs -I{} $(BIN)/selection-lab replicate {} --save results

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

pytest: .venv/installed-dev
	MPLBACKEND=Agg OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# Most of what the tools install is never imported, so Python compiles it on first use instead.
unexport PYTHONDONTWRITEBYTECODE
.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev]"
	touch $@ .venv/installed
