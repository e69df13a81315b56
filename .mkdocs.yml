# Build the site with: mkdocs build -f .mkdocs.yml
site_name: isframework
use_directory_urls: false
exclude_docs: "*.py\n__pycache__/"
hooks: [docs/contents.py]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            extensions: [docs/contents.py]
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warnings: false
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_root_toc_entry: false
            show_source: false
