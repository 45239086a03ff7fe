PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test slow-tests lint docs wheel-check floors-check

demo: $(READY)
	$(BIN)/python examples/demo.py

# Many tests start the command, which would compile its sources each time if Python caches none.
test: $(READY)
	$(BIN)/python -m compileall -q hvi_framework plugins/hvi_*
	$(BIN)/python -m pytest -n 2 --dist worksteal -m 'not slow'

slow-tests: $(READY)
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python .ci/check_docs.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

wheel-check: $(READY)
	bash .ci/check-wheel

floors-check: $(READY)
	bash .ci/check-floors

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
