PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: demo serve test lint lowest

demo: .venv/base
	@$(BIN)/python examples/alpha_pinene/fit.py

serve: .venv/base
	@$(BIN)/evotell serve

# Many tests wait for a lease or a scheduler, so three processes pay even on two cores.
test: .venv/test
	$(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# Installs the lowest versions that pyproject.toml allows, and runs studies with them.
lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	$(PYTHON) -m tests.lowest --constraints > .venv/lowest/constraints.txt
	.venv/lowest/bin/pip install --quiet --constraint .venv/lowest/constraints.txt .
	.venv/lowest/bin/python -m tests.lowest

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/%: .venv/base
	$(INSTALL) '.[$*]'
	@touch $@
