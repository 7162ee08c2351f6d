PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
DEMO := build/demo
SHIPPED := labrador/neural/model/shipped

.PHONY: install demo test lint docs check-models paper-models replicate
.PHONY: install-seobnr test-seobnr test-apptainer image-tests
.PHONY: test-slow test-tools test-condor test-rehearsal test-image bench bench-image lock

install: $(INSTALLED)

# It compiles the C code too, in place.
$(INSTALLED): pyproject.toml setup.py requirements.lock $(shell find labrador -name "*.[ch]" 2> /dev/null)
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable ".[dev]"
	touch $@

demo: install
	$(BIN)/labrador inject --out $(DEMO) --chirp-mass 25 --mass-ratio 0.7 --chi-1 0.3 --snr 15
	$(BIN)/labrador infer --gps 1400000000 --seed 0 --out $(DEMO)/result \
		--strain H1=$(DEMO)/H-H1_SIMULATED-1399999976-32.hdf5 --asd H1=$(DEMO)/H1-asd.txt \
		--strain L1=$(DEMO)/L-L1_SIMULATED-1399999976-32.hdf5 --asd L1=$(DEMO)/L1-asd.txt \
		--truth $(DEMO)/injection.json

PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

# From nothing each time, since Sphinx warns only of the pages that it reads again.
docs: install
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky --conf-dir docs \
		--doctree-dir build/docs/doctrees . build/docs/html

# The real events join in a model's validation if LABRADOR_TEST_DATA names their folder.
ifdef LABRADOR_TEST_DATA
list_events = mkdir -p build && $(BIN)/python -m replication events "$(LABRADOR_TEST_DATA)" > build/events.csv
with_events = --events build/events.csv
endif

check-models: install
	$(list_events)
	set -e; for model in $(notdir $(wildcard $(SHIPPED)/*-mass)); do \
		$(BIN)/labrador validate $$model --check $(with_events); \
	done

# Hours of training, which the same command resumes. A model that falls short is not shipped.
paper-models: $(SHIPPED)/paper-low-mass $(SHIPPED)/paper-high-mass

$(SHIPPED)/paper-%: | install
	$(list_events)
	$(BIN)/labrador train paper-$*-cpu --out build/paper-$*
	$(BIN)/labrador validate build/paper-$* $(with_events) --out build/paper-$*/model
	rm -rf build/paper-$*/copy && cp -R build/paper-$*/model build/paper-$*/copy
	mv build/paper-$*/copy $@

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

# It needs a C++ compiler and GSL's headers. pygsl_lite builds only under an old setuptools.
PIP := $(BIN)/python -m pip install --quiet
install-seobnr: install
	@command -v gsl-config > /dev/null || { echo "Install GSL first: apt install libgsl-dev"; exit 1; }
	$(PIP) setuptools==65.5.0 wheel setuptools_scm==8.1.0 swig
	PATH="$(abspath $(BIN)):$$PATH" $(PIP) --no-build-isolation --no-deps pygsl_lite
	$(PIP) setuptools==79.0.1 cython
	mkdir -p build && grep -v '^setuptools=' requirements.lock > build/seobnr.lock
	$(PIP) --no-build-isolation --constraint build/seobnr.lock "pyseobnr>=0.3.7"
	$(PIP) --constraint requirements.lock setuptools

test-seobnr: install-seobnr
	$(BIN)/python -m pytest tests/seobnr

test-condor: install
	tests/sites/pool.sh

test-rehearsal: install
	POOL_TESTS=tests/sites/test_rehearsal.py tests/sites/pool.sh -s

# Asked for together, they share one build.
test-image: image-tests
test-apptainer: image-tests
image-tests: install
	IMAGE_TESTS="$(patsubst test-%,tests/sites/test_%.py,$(filter test-image test-apptainer,$(MAKECMDGOALS)))" \
		tests/sites/image.sh

bench: install
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 $(BIN)/python -m pytest benchmarks \
		--benchmark-columns=median,iqr,rounds --benchmark-sort=name $(BENCH)

bench-image: install
	IMAGE_TESTS=benchmarks/warm_image.py tests/sites/image.sh

# Resolves pyproject.toml afresh. A local label such as torch's "+cpu" names a build, not a release.
lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/python -m pip install --quiet --editable ".[dev]"
	build/lock/bin/python -m pip freeze --all --exclude-editable --exclude pip \
		| sed 's/+.*//' > requirements.lock
	build/lock/bin/python -m container.lock
