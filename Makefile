PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Without cached bytecode, every agent would compile its own source as it starts.
unexport PYTHONDONTWRITEBYTECODE
# On small matrices, BLAS threads only compete for the cores.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: run street test lint lint-js docs bench bench-long clean

run: $(VENV)/.base
	$(BIN)/gridring up $(ARGS)

# The day's 24 hours in five minutes.
street: $(VENV)/.base
	$(BIN)/gridring up street --profile day --speedup 288 --voltage-band 207V:253V $(ARGS)

# Tests of real processes go apart from the rest, which would starve them.
test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not (live or docker or browser or lab)"
	$(BIN)/pytest -q -n 2 --dist worksteal -m "live and not (docker or browser or lab)"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# Biome comes from conda-forge, since Debian's ESLint is too old to parse the page. To use a copy of
# your own, name it: make lint-js BIOME=/usr/local/bin/biome
BIOME ?= $(VENV)/biome/bin/biome

lint-js: $(BIOME)
	$(BIOME) lint --error-on-warnings

$(VENV)/biome/bin/biome: | $(VENV)/.created
	micromamba create --quiet --yes --prefix $(abspath $(VENV))/biome --channel conda-forge biome=2.4

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.bench
	for name in solver streets readers transport footprint growth year hour; do $(BIN)/python -m benchmarks.$$name || exit; done

bench-long: $(VENV)/.bench
	for name in shared_line line_live recovery soak laws curves street_control remedies guard devices campaigns; do $(BIN)/python -m benchmarks.$$name || exit; done
	$(BIN)/python -m benchmarks.recovery --silent --kills 20
	$(BIN)/python -m benchmarks.recovery --nodes 999 --kills 1
	$(BIN)/gridring fuzz --seeds 30000

-include deploy/*.mk tests/*.mk

$(VENV)/.created:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gridring needs Python 3.11+")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv || true
	touch $@

# uv is ten times as fast, but only pip knows a mirror that is set in pip's own configuration.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --editable '$(1)' \
	|| $(BIN)/pip install --quiet --editable '$(1)'

$(VENV)/.base: pyproject.toml $(VENV)/.created
	$(call install,.)
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(call install,.[dev])
	touch $@

$(VENV)/.bench: $(VENV)/.dev
	$(call install,.[bench])
	touch $@

clean:
	rm -rf $(VENV) dist site .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
