PYTHON ?= python3
BIN := .venv/bin
# Compiling every module of every dependency takes longer than installing them.
export PIP_COMPILE := 0
# Tests start many interpreters, and each would otherwise compile those modules again.
unexport PYTHONDONTWRITEBYTECODE
SOURCES := $(shell find rust -name '*.rs' -o -name Cargo.toml) Cargo.toml Cargo.lock

.PHONY: demo docs test test-quick test-lowest lint lint-python lint-rust benchmarks dist check-dist

demo: .venv/built
	$(BIN)/python examples/check_labels.py

# The manual as a site, in site/. Any warning or broken link stops it.
docs: .venv/tools .venv/built
	$(BIN)/mkdocs build --strict

test: .venv/tools .venv/built
	MAKEFLAGS= cargo test --release --locked --workspace
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadgroup $(PYTEST_ARGS)

test-quick: PYTEST_ARGS += -m 'not slow'
test-quick: test

# The Python tests, with every dependency at the lowest version that pyproject.toml allows.
test-lowest: LOWEST := .venv/lowest/bin
test-lowest: .venv/created
	$(PYTHON) -m venv --clear .venv/lowest
	$(LOWEST)/pip install -q 'pip>=25.1'
	sed -nE 's/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml > .venv/lowest/pins.txt
	$(LOWEST)/pip install -q --constraint .venv/lowest/pins.txt --group test .
	$(LOWEST)/pip install -q --no-deps $(addprefix ./,$(wildcard plugins/*))
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/pytest -q -n auto --dist loadgroup -m 'not slow' $(PYTEST_ARGS)

lint: lint-python lint-rust

lint-python: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lint-rust: .venv/created
	cargo fmt --all --check
	PYO3_PYTHON=$(abspath $(BIN))/python cargo clippy --workspace --all-targets -- -D warnings

benchmarks: .venv/tools .venv/built
	$(BIN)/python benchmarks/run.py $(ONLY)

dist: .venv/created
	rm -rf dist
	$(BIN)/maturin sdist --out dist
	. $(BIN)/activate && maturin build --release --locked --out dist

# Installs the wheel, the sdist and the last commit away from the checkout, and runs the README's
# example from each.
check-dist: dist
	$(BIN)/python .ci/check_dist.py dist/*.whl dist/*.tar.gz dist/*.tar.gz git+file://$(CURDIR)

.venv/created:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q 'pip>=25.1' 'maturin>=1.9.4,<2'
	touch $@

.venv/built: .venv/created pyproject.toml $(SOURCES)
	. $(BIN)/activate && maturin develop --release --locked --extras plot
	touch $@

.venv/tools: .venv/created pyproject.toml $(wildcard plugins/*/pyproject.toml) | .venv/built
	$(BIN)/pip install -q --group test --group lint
	$(BIN)/pip install -q --no-deps $(addprefix -e ,$(wildcard plugins/*))
	touch $@
