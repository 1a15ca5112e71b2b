site_name: partita
site_description: Bayesian clustering that uses what you already know
# So that the site can be opened from a folder, with no server.
use_directory_urls: false
exclude_docs: hooks/
hooks: [docs/hooks/tutorials.py]

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets: { check_paths: true }
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Getting started:
      - index.md
      - priors.md
      - glossary.md
      - from-r.md
  - Tutorials:
      - tutorial-guess.md
      - tutorial-mixed-table.md
      - tutorial-growth.md
      - tutorial-survival.md
      - tutorial-pm10.md
      - tutorial-birth-defects.md
      - tutorial-density-regression.md
  - Guides:
      - Saying what you know:
          - guided.md
          - times.md
          - space.md
          - calibration.md
      - Describing your data:
          - data.md
          - automatic.md
          - curves.md
          - missing.md
      - Reading a fit:
          - convergence.md
          - results.md
          - groups.md
          - outcomes.md
          - prediction.md
          - comparing.md
          - summaries.md
      - Running:
          - fitting.md
          - saving.md
          - many-machines.md
      - Extending:
          - plugins.md
          - plugins-priors.md
          - plugins-likelihoods.md
          - plugins-reallocation.md
          - plugins-compiled.md
  - Reference:
      - API:
          - api/fitting.md
          - api/priors.md
          - api/likelihoods.md
          - api/results.md
          - api/partitions.md
          - api/plots.md
          - api/plugins.md
      - models.md
      - sampler.md
      - methods.md
      - files.md
      - limits.md
      - benchmarks.md
      - papers.md
      - architecture.md
      - Changelog: changelog.md
