PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
READY := .venv/.ready
# Python compiles what is imported and keeps it, which is minutes quicker than compiling every dependency.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint bench bench-docs browser validate lowest

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

$(READY): $(INSTALLED)
	$(INSTALL) ".[dev]"
	touch $@

demo: $(INSTALLED)
	$(BIN)/riskbatch demo --out demo/results.zarr --report demo/report.html --overwrite

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# tests/quick.txt names the cheapest tests of each layer. ALSO adds others, such as tests/models/lmm.
quick: lint
	$(BIN)/pytest -q -m "not slow" -n 2 @tests/quick.txt $(ALSO)

# The report's test needs a browser. It is installed only where that needs no password, as on a CI machine.
browser:
	@command -v chromium >/dev/null || [ "$$(id -u)" != 0 ] || ! command -v apt-get >/dev/null \
		|| (apt-get update -qq && apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core) >/dev/null

test: $(READY)
	$(MAKE) -j 2 lint browser
	$(BIN)/pytest -q -m "not slow" -n 2 --dist loadfile --no-loadscope-reorder

# The slowest tests; then seeded trades under every model, held to rules that need no reference.
# SEED, TRADES and MODELS are optional.
validate: $(READY)
	$(BIN)/pytest -q -m slow -n 2
	$(BIN)/python -m validation $(if $(SEED),--seed $(SEED)) $(if $(TRADES),--trades $(TRADES)) \
		$(if $(MODELS),--models $(MODELS))

# The demo, the manual's examples and the store's tests, with every dependency at the lower bound that pyproject.toml states.
lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	$(PYTHON) validation/lowest.py > .venv/lowest/bounds.txt
	.venv/lowest/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--constraint .venv/lowest/bounds.txt --editable ".[s3]" pytest pytest-xdist hypothesis "moto[server]" duckdb tensorstore
	.venv/lowest/bin/riskbatch demo
	.venv/lowest/bin/pytest -q -n 2 --dist loadfile tests/test_manual.py tests/storage

# ORE brings a QuantLib of its own, so it lives apart.
.venv/ore/.ready: | $(READY)
	$(PYTHON) -m venv .venv/ore
	.venv/ore/bin/python -m pip install --quiet open-source-risk-engine==1.8.17.0
	touch $@

# The demo compiles every kernel, so that no benchmark times that. ONLY names other benchmarks, or `all`.
bench: $(READY) .venv/ore/.ready
	$(INSTALL) ".[bench]"
	$(BIN)/riskbatch demo >/dev/null
	$(BIN)/python -m benchmarks $(ONLY)

bench-docs: $(READY)
	$(BIN)/python -m benchmarks.results
