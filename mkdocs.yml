site_name: hsmmasr
site_dir: build/manual
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [style.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false
              warn_unknown_params: false # some arguments share a line
nav:
  - index.md
  - Guides:
      - guides/first-recognizer.md
      - guides/elan-and-praat.md
      - guides/correct-and-retrain.md
      - guides/aligner.md
      - guides/voice-commands.md
      - guides/papers.md
      - guides/high-errors.md
  - Topics:
      - english.md
      - conversations.md
      - nearest-phones.md
      - measurements.md
      - own-words.md
      - phones.md
      - speaking-rate.md
      - pretrained.md
      - finetuning.md
      - new-language.md
      - search.md
      - lattices.md
      - cluster.md
      - platforms.md
  - Design:
      - architecture.md
      - training.md
      - alignment.md
  - Reference:
      - commands.md
      - settings.md
      - api.md
      - reference.md
      - formats.md
      - audio.md
      - outputs.md
      - text.md
      - transcripts.md
      - glossary.md
      - Upgrading: changelog.md
  - Results:
      - results/index.md
      - results/recognition.md
      - results/english.md
      - results/conversations.md
      - results/alignment.md
      - results/new-language.md
      - results/lattices.md
      - results/speed.md
      - results/papers.md
      - results/pitch.md
