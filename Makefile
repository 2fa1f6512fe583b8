PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m uv pip install --quiet --python $(BIN)/python --constraints constraints.txt

.PHONY: demo serve test lint bench brownie slither check-install contracts constraints

demo: .venv/core
	$(BIN)/gridsettle demo --out demo-out

serve: .venv/core
	$(BIN)/gridsettle serve serve-out --demo

test: .venv/dev node_modules/.installed
	scripts/forge.cjs test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile

lint: .venv/dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	scripts/forge.cjs fmt --check
	scripts/forge.cjs lint --deny warnings
	$(BIN)/python scripts/build_contracts.py --check

# make bench ONLY="plain month" runs just those.
bench: .venv/dev node_modules/.installed
	PYTHONPATH=scripts $(BIN)/python -m benchmarks $(ONLY)

brownie: .venv/dev node_modules/.installed
	$(BIN)/python scripts/check_brownie.py

slither: .venv/dev node_modules/.installed
	$(BIN)/python scripts/check_slither.py

check-install: .venv/core
	$(BIN)/python scripts/check_install.py $(PYTHONS)

# After a change to the Solidity: the ABI and bytecode that the package ships.
contracts: .venv/dev node_modules/.installed
	$(BIN)/python scripts/build_contracts.py

constraints: .venv/base
	$(BIN)/python -m uv pip compile --quiet --universal --python-version 3.11 --extra dev \
		--no-header --no-annotate --output-file constraints.txt pyproject.toml

.venv/base:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	touch $@

.venv/core: .venv/base pyproject.toml constraints.txt
	$(INSTALL) --editable .
	touch $@

.venv/dev: .venv/base pyproject.toml constraints.txt
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/core

node_modules/.installed: package.json
	npm install --no-package-lock --ignore-scripts --no-audit --no-fund --loglevel=error
	touch $@
