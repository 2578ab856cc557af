PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: demo test test-lowest lint docs bench

demo: .venv/has-train
	$(BIN)/altruistic-env demo

# The rollout compiles the solver once, before the test workers would each do so.
test: .venv/has-train .venv/has-ray .venv/has-torchrl .venv/has-mujoco .venv/has-dev
	$(BIN)/altruistic-env rollout escort
	$(BIN)/pytest -q -n 2 --dist loadfile

# The lowest versions that pyproject.toml allows, which uv works out. Training needs a later NumPy than the
# rest does, so the tests that need no extra run first, and the others after the extras are installed.
CORE_TESTS := tests/filters tests/env/scenarios tests/env/drawing
test-lowest: export NUMBA_CACHE_DIR := $(CURDIR)/$(LOWEST)/numba
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(call install-lowest,)
	$(LOWEST)/bin/pytest -q $(CORE_TESTS)
	$(call install-lowest,train ray torchrl mujoco)
	$(LOWEST)/bin/pytest -q $(CORE_TESTS:%=--ignore %)

define install-lowest
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --constraint constraints.txt \
		$(1:%=--extra %) pyproject.toml > $(LOWEST)/versions.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/versions.txt $(patsubst %,--editable ".[%]",dev $(1))
endef

# mypy and import-linter do not follow the mapping of filters/ and baselines/ into the package, so they read
# an installed copy.
lint: .venv/has-train .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build
	$(BIN)/pip install --quiet --no-deps --target build/stage .
	cd build/stage && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache altruistic_env
	cd build/stage && PYTHONPATH=. ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache --no-logo

# Any warning fails the build. A link to a missing page, heading or file is one.
docs: .venv/has-docs
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/site/.doctrees . build/site
	@echo "The manual is at build/site/index.html"

bench: .venv/has-bench
	$(BIN)/python benchmarks/speed.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing the '$*' extra into .venv"
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".[$*]"
	touch $@
