site_name: sbmlevo
strict: true

nav:
  - Home: index.md
  - tutorial.md
  - Topics:
      - models.md
      - simulating.md
      - methods.md
      - fitting.md
      - evolution.md
      - trees.md
      - fixation.md
      - retrodiction.md
      - formats.md
      - tellurium.md
      - switching.md
  - Reference:
      - reference/simulation.md
      - reference/fitting.md
      - reference/evolution.md
      - reference/fixation.md
      - reference/retrodiction.md
      - reference/tellurium.md
      - reference/commands.md
  - About:
      - benchmarks.md
      - architecture.md
      - changelog.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the reader's own fonts, so that nothing is fetched
  features: [navigation.sections, navigation.footer, toc.follow, content.code.copy]

extra_css: [style.css]

extra:
  generator: false
  polyfills: [assets/iframe-worker.js] # written by scripts/manual/offline.py

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks:
  - scripts/manual/pages.py
  - scripts/manual/offline.py

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # `dataclasses` goes first, since it needs the annotations that ours leaves out.
            extensions: [dataclasses, scripts/manual/docstrings.py]
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            line_length: 80
            merge_init_into_class: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            show_symbol_type_heading: true
