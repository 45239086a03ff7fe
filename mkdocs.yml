site_name: hvi-framework
strict: true
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            extensions: [.ci/signatures.py]
            filters: ["!^_"]

nav:
  - index.md
  - changes.md
  - Solve a problem:
      - tutorial.md
      - building-blocks.md
      - auto.md
      - solving.md
      - check.md
      - command.md
      - files.md
      - performance.md
  - Applications:
      - programs.md
      - nash.md
      - modelling.md
      - games.md
      - games-logs.md
      - traffic.md
      - traffic-formats.md
      - polyhedra.md
      - imaging.md
  - Test a method:
      - plugins.md
      - verification.md
      - studies.md
      - studies-paper.md
      - studies-ranking.md
      - catalogue.md
      - reproduction.md
  - The papers' methods:
      - choosing.md
      - methods.md
      - dante.md
      - extragradient.md
      - baselines.md
      - variance-reduction.md
      - single-level.md
      - departures.md
  - Change the solver:
      - architecture.md
      - plan.md
      - continuation.md
      - games-method.md
      - traffic-method.md
      - api.md
