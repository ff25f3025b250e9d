PYTHON ?= python3
BIN := .venv/bin
# Tests start many processes, and without cached bytecode each compiles the package again.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup

.PHONY: demo docs test quick lint

demo: .venv/demo
	$(BIN)/fcix demo

# This runs the notebooks. Any warning, such as a broken link or reference, fails the build.
docs: .venv/docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/site . build/site
	@echo "Open build/site/index.html"

test: lint .venv/pcluster
	$(PYTEST)

quick: lint
	$(PYTEST) -m "not slow"

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra of pyproject.toml. Each needs the prices inside skfolio, which the
# extra leaves out on Pythons for which its solvers have no wheels.
.venv/demo .venv/docs .venv/test: .venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	$(BIN)/python -m pip install --quiet --no-deps skfolio
	touch $@

# ParallelCluster pins libraries that we share, so AWS's tools have an environment of their own.
.venv/pcluster: Makefile | $(BIN)/python
	$(PYTHON) -m venv $@-tools
	$@-tools/bin/python -m pip install --quiet --no-compile "aws-parallelcluster>=3.13" awscli
	touch $@
