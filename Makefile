PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
PIP_INSTALL := install --disable-pip-version-check --no-compile --constraint constraints.txt
OWN_PIP := $(BIN)/python -m ensurepip --default-pip >/dev/null && $(BIN)/python -m pip
# uv installs several times as fast as pip, but reads none of pip's settings, such as a mirror. So pip takes over if
# it fails, and `make UV= run` uses pip alone.
UV ?= $(BIN)/uv
install_project = $(if $(UV),$(UV) pip install --python .venv --constraint constraints.txt pip --editable $(1) ||) \
	($(OWN_PIP) $(PIP_INSTALL) --editable $(1))
DEV_EXTRAS := dask,dev,embed
BENCH_EXTRAS := bench,$(DEV_EXTRAS)
# One more than there are cores, because many tests wait for a server or a lease.
WORKERS ?= $(shell $(PYTHON) -c 'import os; print(min(os.cpu_count() + 1, 6))')

# The tests start many processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test compile install lint client reference typescript bench

run: install
	@echo "Loading whyrec."
	@exec $(BIN)/python -m whyrec.demo --port $(PORT) $(if $(value DATA),--data '$(subst ','\'',$(value DATA))') $(OPTIONS)

test: compile
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder

# This caches Numba's kernels and Python's bytecode, which every worker would otherwise compile at once.
# A test that cannot be imported is reported by the run itself.
compile: .venv/.dev
	$(BIN)/python -m whyrec.precompile
	$(BIN)/python -m pytest --collect-only >/dev/null || true

install: .venv/.installed

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The Python client's types follow the API's schema.
client: install
	$(BIN)/python packaging/generate_client.py

# So do the pages in docs/reference.
reference: install
	$(BIN)/python packaging/generate_reference.py

# Only this needs Node. It writes the npm package to dist/.
typescript: install
	$(BIN)/python -c 'import json, service.app; print(json.dumps(service.app.create_app().openapi()))' >packaging/typescript/openapi.json
	mkdir -p dist && cd packaging/typescript && npm ci --no-audit --no-fund && npm pack --pack-destination ../../dist

bench: .venv/.bench
	$(BIN)/python -m benchmarks --data "$(or $(DATA),../shared/data)" $(if $(POSTGRES),--postgres "$(POSTGRES)") $(ONLY)

# Giving the environment a pip takes seconds, so Python's own fetches uv if it can.
$(BIN)/python:
	@$(PYTHON) packaging/check_platform.py
	@echo "Making a virtual environment in .venv."
	@$(PYTHON) -m venv --without-pip .venv
ifeq ($(UV),$(BIN)/uv)
	@echo "Fetching the installer uv."
	@$(PYTHON) -m pip --python .venv $(PIP_INSTALL) --quiet uv 2>/dev/null || ($(OWN_PIP) $(PIP_INSTALL) --quiet uv) || true
endif

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the dependencies."
	@$(call install_project,.)
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(call install_project,'.[$(DEV_EXTRAS)]')
	@touch $@ .venv/.installed

.venv/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(call install_project,'.[$(BENCH_EXTRAS)]')
	@touch $@ .venv/.installed
