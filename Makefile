PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: demo serve test lint

demo: .venv/base
	@$(BIN)/python examples/alpha_pinene/fit.py

serve: .venv/base
	@$(BIN)/evotell serve

test: .venv/test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

.venv/%: .venv/base
	$(INSTALL) '.[$*]'
	@touch $@
