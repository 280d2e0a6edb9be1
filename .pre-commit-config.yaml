# The quick checks of .ci/run. Turn them on with `pre-commit install`.
repos:
  - repo: local
    hooks:
      - id: lint
        name: make lint
        entry: make lint
        language: system
        pass_filenames: false
      - id: docs
        name: make docs
        entry: make docs
        language: system
        pass_filenames: false
