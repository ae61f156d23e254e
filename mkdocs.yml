site_name: gpuselfsim
theme: readthedocs
nav:
  - index.md
  - models.md
  - paths.md
  - estimators.md
  - hurst.md
  - trends.md
  - multifractals.md
  - studies.md
  - reading.md
  - traces.md
  - sizing.md
  - simulators.md
  - gpu.md
  - performance.md
  - papers.md
  - formats.md
  - reference.md
  - architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: "*.py"
hooks: [docs/formulas.py]
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: alphabetical
            merge_init_into_class: true
            show_root_toc_entry: false
            show_source: false
