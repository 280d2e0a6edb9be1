# Build with `make docs`. It first gathers the pages in their places in the checkout, so that the
# same links work there and on the site.
site_name: pyomo_bilincut
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false
exclude_docs: __pycache__/
strict: true
theme:
  name: readthedocs
  highlightjs: false

validation:
  links:
    not_found: warn
    anchors: warn
    absolute_links: warn
    unrecognized_links: warn

nav:
  - Home: README.md
  - docs/getting-started.md
  - Guides:
      - docs/when-it-helps.md
      - docs/guides.md
      - docs/presolve.md
      - docs/blocks.md
      - docs/nonlinear.md
      - docs/stalls.md
      - docs/infeasible.md
      - docs/parallel.md
      - docs/pyomo-solver.md
  - Reference:
      - docs/solvers.md
      - docs/transformations.md
      - docs/models.md
      - docs/command.md
      - docs/files.md
      - docs/theory.md
      - docs/glossary.md
      - docs/site/api.md
  - Background:
      - docs/how-it-works.md
      - docs/benchmarks.md
      - docs/architecture.md

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            show_attribute_values: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            filters: ["!^_"]
