PYTHON ?= python3
BIN := .venv/bin
# More than there are cores, since many tests wait on a daemon.
WORKERS ?= 4

.PHONY: demo test test-system lint install

demo: install
	$(BIN)/peakhold demo

test: install
	$(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder

test-system: install
	$(BIN)/pytest tests/system

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
