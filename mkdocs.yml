site_name: bffjax
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false  # so that the pages also open from disk
extra_css: [site.css]
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options: {warnings: false}
            extensions: [griffe_public_redundant_aliases]  # the names in __init__.pyi are public
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_source: false
validation: {anchors: warn, omitted_files: warn}
hooks: [scripts/site_math.py]
nav:
  - index.md
  - Tutorial: [ideas.md, tutorial.md, examples.md]
  - Guides to fitting: [data.md, tables.md, formats.md, channels.md, analyses.md, checks.md, truncation.md, joint.md, angular.md]
  - Guides to using results: [results.md, exports.md]
  - Guides to computing: [embedding.md, production.md, gpu.md]
  - The method: [conventions.md, method.md, published.md, performance.md]
  - Reference: [api.md, stored.md, upgrading.md, development.md]
