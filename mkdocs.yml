site_name: pgflex
site_description: Schedule a power system and a gas network together
site_dir: build/site
use_directory_urls: false # so that the pages also open from a folder, with no server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [pgflex, tutorials]

nav:
  - Overview: index.md
  - Concepts: concepts.md
  - Tutorials: [] # docs/hooks.py lists the notebooks here
  - Input:
      - cases.md
      - gas.md
      - importing.md
      - pypsa.md
      - gas-formats.md
  - Scheduling:
      - solving.md
      - methods.md
      - solvers.md
      - mesh-study.md
      - holding.md
      - rolling.md
      - investment.md
      - national-network.md
  - Modelling:
      - outages.md
      - suppliers.md
      - compressors.md
      - hydrogen.md
      - commitment.md
      - scenarios.md
      - own-equations.md
  - Analysis:
      - results.md
      - prices.md
      - plots.md
      - replay.md
      - flexibility.md
      - simulating.md
      - sweeps.md
  - Reference:
      - model.md
      - schema.md
      - api.md
      - command-line.md
      - performance.md
      - releases.md
  - For maintainers:
      - development.md
      - internals.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the reader's own fonts, so that no page asks another server for anything
  features: [content.code.copy, navigation.footer]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/hooks.py]
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false
              warn_unknown_params: false # docstrings describe arguments together, as in "dt, dx"
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
