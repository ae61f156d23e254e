site_name: gpuselfsim
use_directory_urls: false  # The built site then opens from a folder, with no server.
theme:
  name: readthedocs
  highlightjs: false  # Pygments colours the code, so the site loads nothing from elsewhere.
extra_css: [style.css]
nav:
  - Home: index.md
  - Getting started:
      - install.md
      - tutorial.md
      - concepts.md
  - Measuring a series:
      - Finding H in measured data: measured.md
      - Reading files: reading.md
      - Choosing an estimator: estimators.md
      - Trends and forecasts: trends.md
      - Multifractals: multifractals.md
  - Making series:
      - Making series: models.md
      - Gallery: gallery.md
      - Rough, correlated and changing paths: paths.md
  - Experiments:
      - Studying an estimator: studies.md
      - Other experiments: experiments.md
      - Long runs and clusters: clusters.md
      - Running on a GPU: gpu.md
  - Network traffic:
      - Traces and queues: traces.md
      - Sizing a link: sizing.md
      - Traffic for simulators: simulators.md
  - Notebooks:
      - notebooks/1-quick-tour.md
      - notebooks/2-accuracy-study.md
      - notebooks/3-your-own-estimator.md
      - notebooks/4-trace-to-queue.md
      - notebooks/5-cpu-against-gpu.md
      - notebooks/6-classical-comparison.md
      - notebooks/7-rough-bergomi.md
  - Background:
      - accuracy.md
      - performance.md
      - hurst.md
      - The source papers: papers.md
      - file-rules.md
      - formats.md
  - Reference:
      - reference/index.md
      - reference/models.md
      - reference/contaminations.md
      - reference/estimators.md
      - reference/tests.md
      - reference/multifractals.md
      - reference/trends.md
      - reference/studies.md
      - reference/files.md
      - reference/traffic.md
      - reference/theory.md
      - reference/plots.md
  - Development:
      - CONTRIBUTING.md
      - architecture.md
      - CHANGELOG.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.arithmatex:
      generic: true
  - toc:
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
