PYTHON ?= python3

# pip compiles nothing ahead, so Python must keep the bytecode of what it does import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs wheel lowest

demo: .venv-demo/installed
	.venv-demo/bin/python examples/demo.py
	.venv-demo/bin/python examples/water_network.py

test: .venv-test/installed
	.venv-test/bin/python -m pytest -q -n 2 --dist worksteal

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports --no-cache

# The manual as a site, in build/site. A broken link or anchor fails it.
docs: .venv-test/installed
	rm -rf build/manual
	mkdir -p build/manual
	cp -R *.md LICENSE CITATION.cff docs examples build/manual
	.venv-test/bin/mkdocs build

# The built wheel, in an environment that holds nothing but what it declares.
wheel:
	rm -rf build/lib build/wheel
	$(PYTHON) -m venv --clear .venv-wheel
	.venv-wheel/bin/python -I -m pip wheel -q --no-deps -w build/wheel .
	.venv-wheel/bin/python -I -m pip install -q --no-compile build/wheel/*.whl
	.venv-wheel/bin/python -I -m pip uninstall -q -y pip setuptools
	PYTHONPATH= .venv-wheel/bin/python -I tests/installed/run.py

# The demo and the manual's programs, on the lowest version that setup.cfg allows of each
# dependency. Those have no wheels past Python 3.12.
lowest: .venv-lowest/installed
	.venv-lowest/bin/python -m pytest -q tests/examples/test_demo.py tests/test_docs.py tests/released/test_manual.py

.venv-demo/installed: setup.cfg
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -q --no-compile -e .
	touch $@

.venv-test/installed: setup.cfg
	$(PYTHON) -m venv .venv-test
	.venv-test/bin/python -m pip install -q --no-compile -e ".[test,lint,docs]"
	touch $@

.venv-lowest/installed: setup.cfg
	$(PYTHON) -m venv .venv-lowest
	sed -n '/^install_requires/,/^dask/s/>=/==/p' setup.cfg > .venv-lowest/versions.txt
	.venv-lowest/bin/python -m pip install -q --no-compile -c .venv-lowest/versions.txt -e ".[plot]" pytest
	touch $@
