PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test drills oldest lint benchmark

# constraints.txt has wheels for these Pythons only. The second argument says what to do about another.
check_python = $(1) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info[:2] <= (3, 14) else \
	"Branchwise needs Python 3.11 to 3.14, but $(1) is %d.%d. $(2)" % sys.version_info[:2])'

run: .venv/installed
	$(BIN)/branchwise run pension

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not drill"

drills: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m drill

# The tests on the lowest version of each dependency that pyproject.toml allows. pip cannot choose those.
oldest:
	$(PYTHON) -m venv --clear build/oldest
	build/oldest/bin/pip install --quiet uv
	build/oldest/bin/uv pip install --quiet -p build/oldest --resolution lowest-direct -e .
	build/oldest/bin/uv pip install --quiet -p build/oldest hypothesis ipykernel nbclient pint playwright pyftpdlib pyscipopt pytest pytest-xdist xlwt
	build/oldest/bin/pytest -n 2 --dist loadfile --ignore tests/drills

# mypy cannot follow the folder mapping in pyproject.toml, so it reads a copy laid out as installed.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typing && mkdir -p build/typing
	cp -Rp src/branchwise build/typing/
	cp -Rp cli flows models tasks build/typing/branchwise/
	$(BIN)/mypy build/typing/branchwise

benchmark: .venv/installed-benchmark
	$(BIN)/python benchmarks/speed.py $(ARGS)

$(BIN)/python:
	@$(call check_python,$(PYTHON),Name another as in: make PYTHON=python3.12)
	$(PYTHON) -m venv --clear .venv

# An editable install maps five folders to one package as it runs, which a user's mypy cannot follow. So it gets
# links to them, laid out as the package of stubs that it looks for.
link_for_mypy = stubs="$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/branchwise-stubs" && \
	rm -rf "$$stubs" && mkdir "$$stubs" && \
	for part in src/branchwise/* cli flows models tasks; do ln -s "$$PWD/$$part" "$$stubs"; done && \
	mv "$$stubs/__init__.py" "$$stubs/__init__.pyi"

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@$(call check_python,$(BIN)/python,Delete .venv and run make again.)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	@$(link_for_mypy)
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	@$(call check_python,$(BIN)/python,Delete .venv and run make again.)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[$*]'
	@$(link_for_mypy)
	touch $@ .venv/installed
