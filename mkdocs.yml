site_name: SomnOps
site_description: The MLOps pipeline for sleep EEG
use_directory_urls: false  # So that site/index.html works without a server.
exclude_docs: results.json

theme:
  name: material
  font: false  # It would load fonts from Google.
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette: {primary: indigo}

validation:
  omitted_files: warn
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
          paths: [src]
          options:
            docstring_style: numpy
            heading_level: 3
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - index.md
      - install.md
  - Journeys:
      - tutorial.md
      - analysis.md
      - rodents.md
      - comparing.md
  - How to:
      - data.md
      - scoring.md
      - reviewing.md
      - training.md
      - scheduling.md
      - serving.md
      - team.md
      - upgrading.md
      - plugins.md
  - Methods:
      - results.md
      - performance.md
      - pretrained.md
      - measures.md
      - recipes.md
      - quality.md
      - features.md
      - models.md
      - evaluation.md
      - promotion.md
  - Reference:
      - cli.md
      - settings.md
      - python.md
      - recordings.md
      - cohorts.md
      - labels.md
      - reviews.md
      - outputs.md
      - operations.md
      - architecture.md
      - glossary.md
