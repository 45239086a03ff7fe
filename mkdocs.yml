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
  - Using it:
      - tutorial.md
      - building-blocks.md
      - modelling.md
      - solving.md
      - check.md
      - command.md
      - files.md
      - catalogue.md
  - Applications:
      - games.md
      - games-logs.md
      - traffic.md
      - traffic-formats.md
  - Methods:
      - choosing.md
      - methods.md
      - auto.md
      - polyhedra.md
      - imaging.md
      - programs.md
      - games-method.md
      - traffic-method.md
      - dante.md
      - extragradient.md
      - baselines.md
      - variance-reduction.md
      - single-level.md
      - departures.md
  - Evidence:
      - studies.md
      - studies-paper.md
      - reproduction.md
      - studies-ranking.md
      - performance.md
  - Extending it:
      - architecture.md
      - plugins.md
      - verification.md
      - api.md
