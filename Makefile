PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST = $(BIN)/pytest --numprocesses 2 --dist loadgroup
DATA ?= data

export DO_NOT_TRACK = 1
export PREFECT_SERVER_ANALYTICS_ENABLED = false

# Prints a command with a comment, and runs it.
show = printf '\n$$ fuzzyrules %s   \# %s\n' "$(2)" "$(1)" && $(BIN)/fuzzyrules $(2)

.PHONY: demo test test-slow lint types bench constraints clean

demo: $(VENV)/.installed
	@$(call show,the paper's example as a Prefect flow,run data/paper.toml)
	@$(call show,a re-run from the cached level 2,rerun --beta-at 3=2 --direct)
	@$(call show,who earns over 50K,discover data/adult.csv.gz --target income --fuzzy --top 3 --out answer --report)

test: $(VENV)/.installed-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow

lint: $(VENV)/.installed-lint types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache

types: $(VENV)/.installed-lint
	$(BIN)/mypy

bench: $(VENV)/.installed-bench $(VENV)/pysubgroup/.installed
	$(BIN)/python -m benchmarks --data $(DATA) $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time this takes a few minutes."
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*,dask,delta,iceberg,mysql,postgres,s3]"
	@touch $@

# This peer needs NumPy 1, so it gets an environment of its own.
$(VENV)/pysubgroup/.installed: | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet pysubgroup==0.9.0
	@touch $@

# Pins what the virtual environment holds now.
constraints:
	$(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip \
		--exclude setuptools > constraints.txt

clean:
	rm -rf .fuzzyrules out answer build dist *.egg-info
