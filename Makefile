PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
DEMO := build/demo

.PHONY: install demo test lint check-models replicate test-tools test-condor test-image bench lock

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/labrador inject --out $(DEMO) --chirp-mass 25 --mass-ratio 0.7 --chi-1 0.3 --snr 15
	$(BIN)/labrador infer --gps 1400000000 --seed 0 --out $(DEMO)/result \
		--strain H1=$(DEMO)/H-H1_SIMULATED-1399999976-32.hdf5 --asd H1=$(DEMO)/H1-asd.txt \
		--strain L1=$(DEMO)/L-L1_SIMULATED-1399999976-32.hdf5 --asd L1=$(DEMO)/L1-asd.txt \
		--truth $(DEMO)/injection.json

test: install
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

# Every model that is shipped. The real events join in if LABRADOR_TEST_DATA names their folder.
check-models: install
ifdef LABRADOR_TEST_DATA
	mkdir -p build
	$(BIN)/python -m replication events "$(LABRADOR_TEST_DATA)" > build/events.csv
endif
	set -e; for model in $(notdir $(wildcard labrador/neural/model/shipped/*-mass)); do \
		$(BIN)/labrador validate $$model --check $(if $(LABRADOR_TEST_DATA),--events build/events.csv); \
	done

# Only from make's own command line, since a shell may well have a DATA or an OUT of its own.
given = $(if $(filter command line,$(origin $1)),$2 "$($1)")

replicate: install
	@$(BIN)/python -m replication run $(if $(PROFILE),--profile "$(PROFILE)") \
		$(call given,DATA,--data) $(call given,SITE,--site) $(call given,RUNNER,--runner) \
		$(call given,OUT,--out) $(call given,CORES,--cores) \
		$(if $(filter-out 0,$(DRY_RUN)),--dry-run)

# Every waveform, unless WAVEFORM names some.
test-tools: install
	mkdir -p build
	$(BIN)/python -m pytest tests/tools --basetemp build/tools $(WAVEFORM:%=--waveform %)

test-condor: install
	tests/sites/pool.sh

test-image: install
	tests/sites/image.sh

bench: install
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(BIN)/python -m pytest benchmarks \
		--benchmark-columns=median,iqr,rounds --benchmark-sort=name $(BENCH)

# Resolves pyproject.toml afresh. A local label such as torch's "+cpu" names a build, not a release.
lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/python -m pip install --quiet --editable ".[dev]"
	build/lock/bin/python -m pip freeze --all --exclude-editable --exclude pip \
		| sed 's/+.*//' > requirements.lock
	build/lock/bin/python -m container.lock
