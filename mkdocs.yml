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
            docstring_section_style: list
            extensions: [tools/site_docstrings.py]
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_root_toc_entry: false
            show_source: false

nav:
  - Home: index.md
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
      - guides/kinetics.md
      - guides/choices.md
  - Reference:
      - reference/spec.md
      - reference/layouts.md
      - reference/screening.md
      - reference/priors.md
      - reference/rates.md
      - reference/choices.md
      - reference/evaluating.md
      - reference/commands.md
      - reference/api.md
      - reference/docstrings.md
      - reference/tables.md
      - reference/running.md
      - plugins.md
      - reference/plugin-api.md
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
