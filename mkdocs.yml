site_name: fermion-shadow-chem
site_description: Molecular energies and reduced density matrices from noisy quantum computers
use_directory_urls: false # so that site/index.html can be read without a server
exclude_docs: /site/

theme:
  name: readthedocs
  highlightjs: false

hooks:
  - docs/site/hooks.py

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences

validation:
  omitted_files: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/docstrings.py]
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]

nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - method.md
  - Do:
      - molecules.md
      - states.md
      - mitigation.md
      - wavefunction.md
      - tailoring.md
      - noise.md
      - properties.md
      - correlation.md
      - hardware.md
      - run-files.md
  - Understand:
      - shadows.md
      - performance.md
      - conventions.md
  - Look up:
      - commands.md
      - api.md
      - development.md
