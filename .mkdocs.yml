site_name: pmapd_model
site_description: A fast solver for CVXPY models
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [.ci/site_hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - Home: index.md
  - Learn: [tutorial.md, examples.md]
  - Use: [cvxpy.md, dsl.md, embedding.md, mpi.md, troubleshooting.md]
  - Look up: [options.md, atoms.md, distances.md, api.md]
  - Understand: [method.md, performance.md, architecture.md, changelog.md]
