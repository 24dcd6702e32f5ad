PYTHON ?= python3
BIN := .venv/bin
# Idle BLAS threads spin, and take a core from the other tests.
export OPENBLAS_NUM_THREADS ?= 1
# More processes than a small machine has cores, since the fleet's tests mostly wait.
PYTEST := $(BIN)/pytest --numprocesses 4 --dist worksteal
RELEASES := 3eaa031 e76d8aa 7be4a77
INCLUDED_BY_test := all
INCLUDED_BY_dev := all test
KERNEL_SOURCES := $(shell grep -rl --include='*.py' -e 'sapwood.jit' -e '^[A-Z_]* = ' shared)

.PHONY: demo install releases test test-long test-containers test-programs test-browser test-deployment lint

demo: install
	exec $(BIN)/sapwood demo

install: .venv/with-all .venv/compiled

releases: $(RELEASES:%=.venv/release-%/compiled)

test: .venv/with-test .venv/compiled
	$(PYTEST)

test-long: .venv/with-test .venv/compiled releases
	$(PYTEST) -m long

test-containers: .venv/with-test .venv/compiled
	SAPWOOD_TEST_STACK=containers $(PYTEST) tests/fleet

test-programs: .venv/with-dev .venv/compiled
	$(PYTEST) -m programs --ignore-glob '*/test_browser*'

test-browser: .venv/with-dev .venv/compiled node_modules/installed
	$(PYTEST) -m programs tests/programs/test_browser*.py

test-deployment: .venv/with-test .venv/compiled .venv/deployment-tools/installed .venv/rootfs/installed
	PATH="$(CURDIR)/.venv/deployment-tools/bin:$$PATH" SAPWOOD_TEST_ROOTFS=$(CURDIR)/.venv/rootfs \
	    $(BIN)/pytest -m deployment tests/programs/test_cluster.py

.venv/deployment-tools/installed: | $(BIN)/python
	micromamba create -y -q -p $(CURDIR)/$(@D) -c conda-forge \
	    kubernetes-server kubernetes-client etcd docker-compose buildah netavark
	touch $@

# It stands in for the image's base, so that nothing has to be pulled.
.venv/rootfs/installed: | $(BIN)/python
	debootstrap --variant=minbase --include=python3,python3-venv,python-is-python3,ca-certificates bookworm $(@D)
	touch $@

# What mypy infers for a tuple of mixed arrays depends on the hash seed.
lint: .venv/with-dev node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONHASHSEED=0 $(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	node_modules/.bin/biome ci --error-on-warnings
	node_modules/.bin/tsc

# Only the checks of the console need Node.
node_modules/installed: package.json
	npm install --silent --no-package-lock --no-audit --no-fund
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@ $(INCLUDED_BY_$*:%=.venv/with-%)

# numba's cache does not notice a change in a function or constant of another file.
.venv/compiled: $(KERNEL_SOURCES) | .venv/with-all
	find shared -name '*.nb[ic]' -delete
	$(BIN)/python -m compileall -q shared workers
	$(BIN)/sapwood compile
	touch $@

# For the upgrade tests. Each shares this environment's dependencies, but for 0.3's reader of workbooks.
.venv/release-%/compiled: | .venv/with-all
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target $(@D) \
	    fastexcel 'git+file://localhost$(CURDIR)@$*'
	PYTHONPATH=$(@D) $(BIN)/python -m sapwood_fleet compile
	touch $@
