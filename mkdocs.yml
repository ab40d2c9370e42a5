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
nav:
  - Start: index.md
  - Coming from R or Stata: migrating.md
  - Estimators: [qlp.md, qlpi.md, gqlp.md, svar.md, ivxqr.md, sqvar.md, panel.md]
  - Risk: [forecasting.md, monitor.md, predictors.md, stress.md, spillovers.md]
  - Using them: [data.md, studies.md, sampling.md, results.md, rolling.md, placebo.md, simulation.md]
  - Evidence: [coverage.md, performance.md]
  - Reference: [api.md, architecture.md]
