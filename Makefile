# Every target makes .venv first if need be. To choose the interpreter: make demo PYTHON=/path/to/python
# ARGS goes to the target's program: make test ARGS="-k mixture"

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --constraint constraints.txt --editable
STUDIES := tests.pairs.study benchmarks.checks benchmarks.outcomes benchmarks.follow_up benchmarks.weights benchmarks.routes benchmarks.seasons benchmarks.answers benchmarks.sampling
export PYTHON

.PHONY: help demo test lint docs notebooks benchmark calibrate wheel-check

help:
	@echo "make demo         fit the Garki tables"
	@echo "make test         run the tests"
	@echo "make lint         check style, types and the order of imports"
	@echo "make docs         build the manual into site/"
	@echo "make notebooks    run the notebooks (ARGS=--quick: few draws, no files changed)"
	@echo "make benchmark    time bayespanel beside other programs"
	@echo "make calibrate    run the long studies of docs/calibration.md"
	@echo "make wheel-check  build a wheel and run it from another folder"

demo: .venv/installed
	$(BIN)/bayespanel fit garki_baseline --seed 1 $(ARGS)

test: .venv/installed-dev
	$(BIN)/python scripts/compile_kernels.py
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	rm -rf site build/docs
	$(BIN)/python -m sphinx --fail-on-warning --quiet --conf-dir docs --doctree-dir build/docs/trees $(ARGS) . build/docs/site
	mv build/docs/site site
	@echo "The manual is built. Open site/index.html in a browser."

notebooks: .venv/installed-dev
	$(BIN)/python scripts/run_notebooks.py $(ARGS)

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

calibrate: .venv/installed-dev
	$(BIN)/python -m benchmarks.calibration $(ARGS)
	$(if $(ARGS),,for study in $(STUDIES); do $(BIN)/python -m $$study || exit 1; done)

wheel-check: .venv/installed
	sh scripts/check_wheel $(BIN)/python

# pip arrives last in a new environment, so one that was interrupted is made again.
$(BIN)/pip:
	@python=$$(sh scripts/find_python) && echo "Making .venv with $$python" && "$$python" -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing bayespanel into .venv. The first time takes a few minutes."
	$(INSTALL) . --quiet
	@$(BIN)/python -m compileall -q bayespanel
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing bayespanel and its development tools into .venv. The first time takes a few minutes."
	$(INSTALL) '.[dev]' --quiet
	@$(BIN)/python -m compileall -q bayespanel
	@touch .venv/installed $@
