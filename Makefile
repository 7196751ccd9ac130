PYTHON ?= python3
BIN := .venv/bin
PYTEST := MPLBACKEND=Agg OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
# The README is rendered by Quarto, so another version may lay it out differently.
QUARTO_VERSION := 1.9.38
WITH_QUARTO := $(if $(shell command -v quarto),,micromamba run -p $(CURDIR)/.tools/quarto)

.PHONY: demo test test-folder test-site docs site outputs quarto bench results export check-export lint notebooks pytest

demo: .venv/installed
	$(BIN)/selection-lab demo

test: .venv/installed-dev
	$(MAKE) --no-print-directory -j2 notebooks check-export lint
	$(MAKE) --no-print-directory pytest

# One folder's notebooks and tests, as in `make test-folder FOLDER=core/data`.
test-folder: .venv/installed-dev
	@test -d "nbs/$(FOLDER)" -a -n "$(FOLDER)" || { echo "Set FOLDER to a folder of nbs/."; exit 1; }
	OMP_NUM_THREADS=1 $(BIN)/nbdev_test --n_workers 2 --path nbs/$(FOLDER)
	$(if $(wildcard tests/$(FOLDER)),$(PYTEST) tests/$(FOLDER))

# nbdev never removes a module, so both targets export into an empty package.
export: .venv/installed-dev
	$(BIN)/ruff format -q
	$(BIN)/nbdev_clean
	find selection_lab -name '*.py' -delete
	$(BIN)/nbdev_export
	$(BIN)/python tools/site_pages.py

# The index of symbols is left out: only the site reads it, and deletes and rebuilds it when it does.
check-export: .venv/installed-dev
	copy=$$(mktemp -d) && trap 'rm -rf "$$copy"' EXIT && cp -r settings.ini nbs "$$copy" && \
	(cd "$$copy" && "$(CURDIR)/$(BIN)/nbdev_export") && \
	diff -r -x __pycache__ -x _modidx.py -x py.typed "$$copy/selection_lab" selection_lab

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# pytest runs the tutorials and the how-to pages, with only the packages that a reader would have.
notebooks: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/nbdev_test --n_workers 2 --skip_folder_re '^([_.]|tutorials|how_to)'

pytest: .venv/installed-dev
	$(PYTEST)

docs: quarto outputs
	$(MAKE) --no-print-directory site

# The site shows the outputs that the notebooks hold. NBS limits the run to some files or folders.
outputs: .venv/installed-dev
	$(BIN)/python tools/store_outputs.py $(NBS)

site: quarto .venv/installed-dev
	rm -rf _proc
	$(BIN)/python tools/site_pages.py
	$(WITH_QUARTO) $(BIN)/nbdev_docs

test-site: site
	$(BIN)/pytest -q -m site tests/docs

quarto:
	@command -v quarto >/dev/null || test -x .tools/quarto/bin/quarto || \
	{ command -v micromamba >/dev/null && \
	micromamba create -q -y -p "$(CURDIR)/.tools/quarto" -c conda-forge quarto=$(QUARTO_VERSION); } || \
	{ echo "The site needs Quarto: install it from https://quarto.org/docs/get-started/"; exit 1; }

# Rewrites every saved replication, in a little over two hours on two cores.
results: .venv/installed-dev
	$(BIN)/selection-lab replicate --list | cut -d' ' -f1 | \
	xargs -I{} $(BIN)/selection-lab replicate {} --save results

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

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
