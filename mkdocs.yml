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
  - Start:
      - tutorial.md
      - method.md
      - mitigation.md
      - glossary.md
  - Chemistry:
      - molecules.md
      - orbitals.md
      - properties.md
      - correlation.md
      - scans.md
  - Measuring:
      - compact.md
      - states.md
      - zne.md
      - tailoring.md
      - noise.md
      - shadows.md
  - Running:
      - devices.md
      - qiskit.md
      - samplers.md
      - braket.md
      - ionq.md
      - run-files.md
      - clusters.md
  - Look up:
      - commands.md
      - api.md
      - reference.md
      - conventions.md
      - circuits.md
      - performance.md
      - paper.md
      - architecture.md
