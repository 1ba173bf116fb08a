PYTHON ?= python3
BIN = .venv/bin

.PHONY: fit vela test lint

# --resume shows a finished fit again, and goes on with a broken one.
fit: .venv/ready
	$(BIN)/pulsarfit fit example --resume

vela: .venv/ready
	$(BIN)/pulsarfit fetch vela
	$(BIN)/pulsarfit fit vela --resume

test: .venv/ready
	$(BIN)/pytest

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
