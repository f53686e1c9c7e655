site_name: semmed
theme:
  name: mkdocs
  highlightjs: false
nav:
  - Home: index.md
  - Guide:
      - analysis.md
      - syntax.md
      - methods.md
      - effect-sizes.md
      - latent.md
      - families.md
      - groups.md
      - missing.md
      - levels.md
      - power.md
      - data.md
      - figures.md
      - command-line.md
  - Coming from:
      - from-lavaan.md
      - from-process.md
  - Reference:
      - options.md
      - support.md
      - api.md
      - validation.md
      - corrections.md
      - performance.md
      - architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
