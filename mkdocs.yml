site_name: georel
site_dir: build/docs
use_directory_urls: false  # so that the pages also open from a folder
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from elsewhere
hooks: [docs/equations.py]
exclude_docs: |
  equations.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [reliability, models]
          options: { show_root_heading: true, show_source: false, show_bases: false, heading_level: 3, members: false }
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Using it:
      - study-file.md
      - inputs.md
      - python.md
      - misreadings.md
      - own-model.md
      - programs.md
      - runs.md
      - methods.md
      - random-fields.md
      - site-data.md
      - site-fit.md
      - calibration.md
      - partial-factors.md
      - deep-embedment.md
      - review.md
      - clusters.md
      - report.md
      - results.md
  - Models:
      - models/twin_foundation.md
      - models/deep_mixing.md
      - models/circular_footing.md
      - models/piled_abutment.md
      - models/footing_settlement.md
      - models/slope_section.md
      - models/clay_slope.md
      - models/embankment.md
      - models/goda.md
      - model-inputs.md
      - limit-analysis.md
  - theory.md
  - short-cuts.md
  - reference.md
  - validation.md
  - architecture.md
