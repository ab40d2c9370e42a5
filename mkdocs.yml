site_name: bayesqlp
site_description: Quantile impulse responses
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: shared_methods.py
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_", "!^(captions|saved_as|stored|problem)$"]
            extensions: [docs/shared_methods.py]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-mml-chtml.js
nav:
  - Start: index.md
  - Tutorial: [tutorial.md]
  - How-to:
      - how-to/data.md
      - how-to/specification.md
      - how-to/questions.md
      - how-to/tables.md
      - how-to/figures.md
      - how-to/checks.md
      - how-to/placebo.md
      - how-to/priors.md
      - how-to/forecasting.md
      - how-to/monitor.md
      - how-to/predictors.md
      - how-to/stress.md
      - how-to/spillovers.md
      - how-to/rolling.md
      - how-to/simulation.md
      - how-to/studies.md
      - how-to/migrating.md
  - Explanation:
      - explanation/qlp.md
      - explanation/qlpi.md
      - explanation/gqlp.md
      - explanation/svar.md
      - explanation/ivxqr.md
      - explanation/sqvar.md
      - explanation/panel.md
      - explanation/posterior.md
      - explanation/coverage.md
      - explanation/risk.md
  - Reference:
      - reference/capabilities.md
      - reference/arguments.md
      - reference/results.md
      - reference/files.md
      - reference/study-file.md
      - reference/evidence.md
      - reference/performance.md
      - reference/api.md
      - reference/architecture.md
