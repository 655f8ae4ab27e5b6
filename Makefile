PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-slow lint wheel-check lowest-check newest-check bench lock freeze

# Without bytecode the imports take three times as long, and Python may be set to write none.
install: .venv/installed
	@$(BIN)/python -m compileall -q cli core deployments flows sql tasks

.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -r requirements.lock
	$(BIN)/uv pip install --quiet --no-deps --python $(BIN)/python -e .
	touch $@

demo: install
	@$(BIN)/premia demo

test: install
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

test-slow: install
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports

wheel-check: install
	.ci/check-wheel locked

lowest-check: install
	.ci/check-wheel lowest

newest-check: install
	.ci/check-wheel newest

bench: install
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c requirements.lock statsmodels
	$(BIN)/python benchmarks/fits.py
	$(BIN)/python benchmarks/pipeline.py commands growth cluster

lock: install
	$(BIN)/uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-header \
		--no-annotate pyproject.toml -o requirements.lock

# Once for each release. It overwrites nothing, and skips a format that has its fixture.
freeze: install
	PYTHONPATH=tests $(BIN)/python tests/sql/formats/make_fixture.py
	PYTHONPATH=tests $(BIN)/python tests/releases/make_workspaces.py
	PYTHONPATH=tests $(BIN)/python tests/releases/freeze_surface.py
