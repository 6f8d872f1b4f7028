PYTHON ?= python3
BIN := .venv/bin
PORT ?= 9092

# Tests start thousands of processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint broker chaos containers bench

# The main job on the sample in examples/.
demo: .venv/installed
	@mkdir -p out
	$(BIN)/citestream pipeline --input examples/works.jsonl \
	  --datacite-records examples/datacite.jsonl \
	  --output-crossref out/crossref.jsonl --output-datacite out/datacite.jsonl \
	  --output-arxiv out/arxiv.jsonl --output-crossref-failed out/failed.jsonl

# Without Kafka, Redis, the browser, the real records and the tests that are marked slow.
quick: .venv/installed-dev lint
	CITESTREAM_TEST_QUICK=1 $(BIN)/pytest --quiet -rfE -m "not slow" -n auto --dist worksteal

# Four workers keep two cores busy, since tests on Kafka wait much. In their own order the files
# start with the longest, tests/chaos, which would otherwise run last and alone.
test: .venv/installed-dev lint
	$(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Single-node Apache Kafka in the foreground. Needs Java 17 and Maven.
broker:
	$(PYTHON) deploy/broker/broker.py --port $(PORT)

# Random faults against a Kafka of its own. For example: make chaos ARGS="--seeds 1-20"
chaos: .venv/installed-dev
	$(BIN)/python -m tests.chaos $(ARGS)

# Builds the image, and tests the Compose stack on Docker or Podman.
containers: .venv/installed-dev
	$(BIN)/python -m tests.containers $(ARGS)

# For example: make bench ARGS="--snapshot snapshot.tar.gz --peer path/to/binary"
bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	@touch $@ .venv/installed
