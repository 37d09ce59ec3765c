site_name: dsmd_mpi
strict: true
use_directory_urls: false # so that the built site opens from a folder
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [scripts/site_pages.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            docstring_section_style: list
            docstring_options: {warnings: false}
            heading_level: 3
markdown_extensions: [admonition, tables, pymdownx.highlight, pymdownx.superfences, toc]
validation:
  links: {anchors: warn, unrecognized_links: warn}
not_in_nav: source/
nav:
  - Home: index.md
  - Learn:
      - Tutorial: tutorial.md
      - Your own oracle: python.md
      - Proofs and warnings: trust.md
      - Adding your own parts: extending.md
      - Networks: networks.md
      - Agents that come and go: presence.md
      - Experiments: experiments.md
      - Learning from rows: learning.md
      - CVXPY models: models.md
      - The paper, reproduced: paper.md
  - Look up:
      - Commands and options: usage.md
      - Methods: methods.md
      - Data: data.md
      - Results: results.md
      - Privacy: privacy.md
      - Slow agents and poor links: links.md
      - Clusters: cluster.md
      - Performance: performance.md
      - Reference: reference.md
  - Develop:
      - Contributing: contributing.md
      - Architecture: architecture.md
