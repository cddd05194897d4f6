# make run        set up .venv with an MPI from pip, and run an example on two ranks
# make test       the same set-up, then the tests
# make lint       ruff, mypy and the order of imports
# make docs       the manual as a site, in build/docs
# make generated  renew the files that are made from others (docs/contributing.md)
# make cluster    set up .venv-cluster on the site's MPI and parallel HDF5 (docs/cluster.md)

# Some modules set PYTHON or HDF5 to the directory of their installation.
PYTHON := $(if $(wildcard $(or $(PYTHON),-)/.),python3,$(or $(PYTHON),python3))
BIN := $(CURDIR)/.venv/bin
MPI_TESTS = $(shell grep -rl --include='test_*.py' 'mark\.mpi' tests | sort)

.PHONY: run test lint docs generated cluster

run: .venv/.with-mpich
	@mkdir -p out
	@cd out && { test -e quench.toml || "$(BIN)/hpcnegf" init quench > /dev/null; }
	"$(BIN)/mpiexec" -n 2 "$(BIN)/hpcnegf" run out/quench.toml -o out/quench --force
	@echo "Draw them with: .venv/bin/hpcnegf plot out/quench"

# Tests marked `mpi` run on three ranks. Many of the others start jobs of their own.
test: .venv/.with-mpich .venv/.with-test
	MPIEXEC_TIMEOUT=900 "$(BIN)/mpiexec" -n 3 "$(BIN)/python" -m mpi4py \
	  -m pytest --with-mpi -m "mpi and not slow" -q -x -p no:cacheprovider $(MPI_TESTS)
	PATH="$(BIN):$$PATH" "$(BIN)/python" -m pytest -m "not mpi and not slow" -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-cache

docs: .venv/.with-docs
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --keep-going --write-all --fresh-env docs build/docs
	@echo "Open build/docs/index.html"

generated: .venv/.with-test
	"$(BIN)/python" -m tests.manual
	"$(BIN)/python" -m tests.surface > tests/data/public.txt
	"$(BIN)/python" -m tests.generated

# Byte-compiling all of scipy and matplotlib would double the time; Python does it on demand.
unexport PYTHONDONTWRITEBYTECODE
.venv/.with-%: pyproject.toml | .venv/bin/python
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[$*]"
	@touch $@

.PRECIOUS: %/bin/python
%/bin/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("hpcnegf needs Python 3.11 or newer: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $*

CLUSTER_VENV ?= .venv-cluster
MPICC ?= mpicc
HDF5 := $(if $(filter serial,$(HDF5)),serial,parallel)
# Without virtual environments, where an MPI from pip has an mpicc of its own.
SITE_PATH = $(shell printf %s "$$PATH" | tr : '\n' | while IFS= read -r place || test "$$place"; \
  do test -e "$$place/../pyvenv.cfg" || printf %s: "$$place"; done | sed 's/:$$//')
ON_SITE = PATH="$(SITE_PATH)"
CLUSTER_PIP = "$(CLUSTER_VENV)/bin/python" -m pip install --quiet --disable-pip-version-check
# Both bindings only pass calls on, so optimising them gains nothing and costs minutes.
# A cached wheel could have been built for another MPI.
BUILD = $(ON_SITE) CFLAGS="-O0 -g0 $(CFLAGS)" $(CLUSTER_PIP) --force-reinstall --no-deps --no-cache-dir

# Without HDF5_DIR: the installation whose compiler wrapper is on the PATH, unless that is the
# system's, for which pkg-config knows the place.
HDF5_DIR ?= $(filter-out /usr,$(patsubst %/bin/h5pcc,%,$(shell $(ON_SITE); command -v h5pcc)))
HDF5_PACKAGE = $(shell pkg-config --exists hdf5-mpi 2>/dev/null && echo hdf5-mpi || echo hdf5)
HDF5_PLACE = $(if $(HDF5_DIR),HDF5_DIR="$(HDF5_DIR)",HDF5_PKGCONFIG_NAME=$(HDF5_PACKAGE))
# Modules set these too, and h5py would either refuse them beside the place or believe them.
NOT_FOR_H5PY = $(addprefix -u HDF5_,DIR INCLUDEDIR LIBDIR PKGCONFIG_NAME VERSION)

cluster: | $(CLUSTER_VENV)/bin/python
	@case "$(HDF5)" in parallel | serial) ;; *) echo "HDF5=$(HDF5) is neither parallel nor serial. For the place of HDF5, set HDF5_DIR."; exit 2; esac
	@$(ON_SITE); command -v $(firstword $(MPICC)) >/dev/null || { echo "No $(MPICC): load your site's MPI module, or name the compiler, as in 'make cluster MPICC=cc'."; exit 2; }
	$(CLUSTER_PIP) --upgrade pip
	$(CLUSTER_PIP) --editable .
	MPICC="$(MPICC)" $(BUILD) --no-binary mpi4py mpi4py
ifeq ($(HDF5),parallel)
	$(CLUSTER_PIP) --upgrade cython packaging pkgconfig setuptools wheel
	env $(NOT_FOR_H5PY) CC="$(MPICC)" HDF5_MPI=ON $(HDF5_PLACE) $(BUILD) --no-build-isolation --no-binary h5py h5py \
	  || { echo "h5py did not build. It needs a parallel HDF5 1.10.7 or newer, but not 1.12.0. Load such a module or set HDF5_DIR, or go without: 'make cluster HDF5=serial'."; exit 2; }
endif
	$(ON_SITE) "$(CLUSTER_VENV)/bin/hpcnegf" doctor
	@echo "Ready. Use it with: source $(CLUSTER_VENV)/bin/activate"
