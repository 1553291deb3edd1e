site_name: doeframe
site_description: Optimal design of experiments, with a certificate on every answer
use_directory_urls: false  # so that the built pages also open from a folder

theme:
  name: material
  font: false  # the default fonts come from another host
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            heading_level: 3
            show_if_no_docstring: true
            show_root_toc_entry: false
            show_source: false
            merge_init_into_class: true
            separate_signature: true

nav:
  - index.md
  - Start here:
      - tutorial.md
      - criteria.md
      - bounds.md
      - other-tools.md
  - Guides:
      - guides/screening.md
      - guides/response-surfaces.md
      - guides/mixtures.md
      - guides/blocks.md
      - guides/budgets.md
      - guides/nonlinear.md
  - Reference:
      - reference/spec.md
      - reference/layouts.md
      - reference/screening.md
      - reference/priors.md
      - reference/evaluating.md
      - reference/commands.md
      - reference/api.md
      - reference/docstrings.md
      - reference/tables.md
      - reference/running.md
      - plugins.md
  - Matrices and data:
      - matrices/exact.md
      - matrices/approximate.md
      - matrices/limits.md
      - matrices/heuristics.md
      - matrices/subsamples.md
      - matrices/ellipsoids.md
      - matrices/regressors.md
      - matrices/big-data.md
  - How it works:
      - methods/algorithms.md
      - methods/ceilings.md
      - methods/proofs.md
      - benchmarks.md
      - methods/replication.md
      - architecture.md
      - references.md
