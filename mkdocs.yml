site_name: cfpo-gym
strict: true
use_directory_urls: false
hooks: [docs/tools/hooks.py]
exclude_docs: tools/
not_in_nav: files/
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Start here: index.md
  - Use it:
      - environments.md
      - problems.md
      - agents.md
      - rivals.md
      - own-agent.md
      - studies.md
      - metrics.md
      - figures.md
      - regret.md
      - assumptions.md
      - constraints.md
      - offline.md
  - Results:
      - benchmarks.md
      - performance.md
  - Reference:
      - api.md
      - formats.md
      - architecture.md

theme:
  name: material
  font: false  # so that the site needs no network
  features: [content.code.copy, navigation.sections, search.highlight]

extra:
  polyfills: [search/worker.js]  # written by the hooks
extra_css: [tables.css]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_", "!^(state|restored)$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
