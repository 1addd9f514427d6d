PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
DATA ?= data

export DO_NOT_TRACK = 1
export PREFECT_SERVER_ANALYTICS_ENABLED = false

.PHONY: demo test lint types bench constraints clean

demo: $(VENV)/.installed
	@$(BIN)/fuzzyrules run data/adult.toml

test: $(VENV)/.installed-test
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: $(VENV)/.installed-lint types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd .layout && $(abspath $(BIN))/lint-imports --config ../pyproject.toml --no-cache

types: $(VENV)/.installed-lint
	@$(MAKE) --silent .layout
	cd .layout && $(abspath $(BIN))/mypy --config-file ../pyproject.toml --strict --package fuzzyrules

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks --data $(DATA) $(ONLY)

# mypy, import-linter and editors do not follow setuptools' package-dir, so they get the
# installed layout as symlinks.
.PHONY: .layout
.layout:
	mkdir -p .layout/fuzzyrules
	find .layout -type l ! -exec test -e {} \; -delete
	for path in $(filter-out %/__pycache__,$(wildcard fuzzyrules/*)) flows tasks store schemas; do \
		ln -sfn ../../$$path .layout/fuzzyrules/$$(basename $$path); \
	done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time this takes a few minutes."
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*,dask,postgres]"
	@touch $@

# Pins what the virtual environment holds now.
constraints:
	$(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip \
		--exclude setuptools > constraints.txt

clean:
	rm -rf .layout .fuzzyrules out build dist *.egg-info
