PYTHON ?= $(shell for name in python3.14 python3.13 python3.12 python3.11 python3 python; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null && echo $$name && break; done)
CORES ?= all
BIN := .venv/bin
INSTALLED := .venv/installed
LOWEST := .venv/lowest
PARALLEL := --numprocesses auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder
UV := uv==0.13.15
# Only its data files are read, so it comes without its requirements, which include an older pandas.
ACIC_DATA := causallib==0.10.0

.PHONY: install quick test test-code test-outputs test-thorough test-quick test-lowest lint lock publish docs site tutorials figures timings

install: $(INSTALLED)
	$(BIN)/drcate compile

quick: $(INSTALLED)
	$(BIN)/snakemake --configfile config/quick.yaml --cores $(CORES)
	@echo "The figures are in figures/quick/, and the report is results/quick/report.html"

# The tests start hundreds of processes, and each would compile the source again where Python writes no bytecode.
# The three parts run side by side, since each leaves a core idle at times.
test: $(INSTALLED)
	$(BIN)/python -m compileall -q src
	$(MAKE) --no-print-directory --jobs 3 lint test-code test-outputs

test-code: $(INSTALLED)
	$(BIN)/pytest $(PARALLEL) -m "not thorough"

# The site is built from the committed reference, since a test checks that this is current.
test-outputs: site
	$(BIN)/snakemake --configfile config/ci.yaml --cores $(CORES) --quiet host reason rules
	$(BIN)/pytest tests/reduced_grid/test_reduced_grid.py tests/site/test_site.py

test-thorough: $(INSTALLED)
	$(BIN)/pytest $(PARALLEL) -m thorough

test-quick: $(INSTALLED)
	$(BIN)/pytest $(PARALLEL) -m "not slow and not thorough"

docs: $(INSTALLED)
	$(BIN)/python docs/tools/reference.py
	$(MAKE) --no-print-directory site

site: $(INSTALLED)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/tools --doctree-dir .venv/doctrees . site
	@echo "The manual is site/index.html"

tutorials: $(INSTALLED)
	$(BIN)/python docs/tools/tutorials.py

figures: $(INSTALLED)
	$(BIN)/python docs/tools/figures.py

# Every time in docs/evidence.md. It needs R with grf, and an idle machine. PENSION names a copy of the 401(k) data.
timings: $(INSTALLED)
	$(BIN)/python -m compileall -q src
	for program in large_data flexible arms growth cost; do $(BIN)/python benchmarks/$$program.py || exit; done
	$(BIN)/python benchmarks/command.py $(if $(PENSION),"$(PENSION)")

# The oldest versions that pyproject.toml allows. They have wheels for Python 3.11 only.
# docutils is left free, since Snakemake brings a newer one than Sphinx takes.
test-lowest: $(INSTALLED)
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct -e ".[study,cmdstan]"
	$(BIN)/uv pip freeze --quiet --python $(LOWEST) --exclude-editable --exclude docutils > $(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/versions.txt -e ".[dev]"
	$(LOWEST)/bin/python -m pytest $(PARALLEL)

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	PATH="$(abspath $(BIN)):$$PATH" snakefmt --check Snakefile workflow

# Published results live under docs/: at a path that a rule writes, they would make a fresh clone look finished.
publish: $(INSTALLED)
	$(if $(STUDY),,$(error Name a finished study, as in: make publish STUDY=paper))
	$(BIN)/drcate publish --brief results/$(STUDY) docs/results/$(STUDY)

lock: $(INSTALLED)
	$(BIN)/uv pip compile pyproject.toml --extra study --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.txt

# uv is several times quicker than pip, but does not read pip's settings, such as a mirror.
$(INSTALLED): requirements.txt pyproject.toml
	$(if $(PYTHON),,$(error drcate needs Python 3.11 or later. Install one, or name it: make PYTHON=/path/to/python))
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(UV)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e . \
		|| $(BIN)/pip install --quiet -r requirements.txt -e .
	$(BIN)/pip install --quiet --no-deps $(ACIC_DATA)
	touch $@
