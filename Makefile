PYTHON ?= python3.11
CORES ?= all
BIN := .venv/bin
INSTALLED := .venv/installed
UV := uv==0.13.15

.PHONY: install quick test lint lock publish

install: $(INSTALLED)

quick: $(INSTALLED)
	$(BIN)/snakemake --configfile config/quick.yaml --cores $(CORES)
	@echo "The figures are in figures/quick/, and the report is results/quick/report.html"

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile
	$(BIN)/snakemake --configfile config/ci.yaml --cores $(CORES) --quiet host reason rules
	$(BIN)/pytest tests/grid/test_reduced_grid.py

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	PATH="$(abspath $(BIN)):$$PATH" snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

# Published results live under docs/: at a path that a rule writes, they would make a fresh clone look finished.
publish: $(INSTALLED)
	$(if $(STUDY),,$(error Name a finished study, as in: make publish STUDY=paper))
	$(BIN)/drcate publish results/$(STUDY) docs/results/$(STUDY)

lock: $(INSTALLED)
	$(BIN)/uv pip compile pyproject.toml --extra study --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.txt

# uv is several times quicker than pip, but does not read pip's settings, such as a mirror.
$(INSTALLED): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(UV)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e . \
		|| $(BIN)/pip install --quiet -r requirements.txt -e .
	touch $@
