PYTHON ?= python3
BIN := .venv/bin
DATA ?= ../shared/data
SOURCES := $(shell find core registry plugins frontend -type d -not -name __pycache__)
export FACTORMIX_DATA := $(DATA)

.PHONY: install demo test test-long lint lint-page docs bench bench-scale rule panel papers
install: .venv/installed

# A strict editable install links each file, so it is repeated when a folder's files change.
.venv/installed: pyproject.toml $(SOURCES)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]" --config-settings editable_mode=strict
	$(BIN)/python -m compileall -q build/__editable__*
	touch $@

demo: install
	@$(BIN)/factormix demo

test: install
	$(BIN)/pytest -n 2 --dist worksteal

test-long: install
	$(BIN)/pytest -n 2 --dist worksteal -m slow -rPx

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p factormix
	$(BIN)/lint-imports

lint-page:
	cat frontend/_views/_page/*.js > tests/page_lint/page.js
	cd tests/page_lint && npm install --silent --no-package-lock && npx eslint page.js

docs: install
	$(BIN)/python -m pip install --quiet --editable ".[docs]" --config-settings editable_mode=strict
	$(BIN)/mkdocs build
	@echo "The manual is build/site/index.html"

bench: install
	$(BIN)/python benchmarks/waiting.py $(DATA)
	$(BIN)/python benchmarks/cells.py --only small
	$(BIN)/python benchmarks/speed.py $(DATA)

bench-scale: install
	$(BIN)/python benchmarks/cells.py --only million capped
	$(BIN)/python benchmarks/rare.py
	$(BIN)/python benchmarks/scale.py $(DATA)

rule: install
	$(BIN)/python benchmarks/rule.py $(DATA) --write

panel: install
	$(BIN)/python benchmarks/panel.py $(DATA)

papers: install
	for paper in imifa cusp fabmix lamb; do $(BIN)/python examples/paper_$$paper.py $(DATA) || exit; done
