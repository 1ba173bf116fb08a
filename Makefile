PYTHON ?= python3
BIN = .venv/bin
# One process a core, with one thread each. A file's tests stay together, as they share fixtures.
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

# The paper's two scenarios, and the current sheet.
VELA = vela vela-constant vela-current-sheet

.PHONY: fit vela test test-all lint docs

# --resume shows a finished fit again, and goes on with a broken one.
fit: .venv/ready
	$(BIN)/pulsarfit fit example --resume

vela: .venv/ready
	$(BIN)/pulsarfit fetch vela
	for run in $(VELA); do $(BIN)/pulsarfit fit $$run --resume || exit; done
	$(BIN)/pulsarfit compare $(addprefix results/,$(VELA))

test: .venv/ready
	$(PYTEST) -m "not slow"

test-all: .venv/ready
	$(PYTEST)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# A broken link is a warning, and any warning fails.
docs: .venv/docs-ready
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir .venv/doctrees docs site

.venv/docs-ready: .venv/ready
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
