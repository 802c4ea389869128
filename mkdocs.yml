site_name: bffjax
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false  # so that the pages also open from disk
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
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_source: false
validation: {anchors: warn, omitted_files: warn}
hooks: [scripts/site_math.py]
nav:
  - index.md
  - Tutorial: [tutorial.md, examples.md]
  - Fitting: [data.md, formats.md, channels.md, analyses.md, checks.md, truncation.md, joint.md, angular.md]
  - Using results: [results.md, exports.md]
  - Computing: [embedding.md, production.md, gpu.md, performance.md]
  - The method: [conventions.md, method.md]
  - Reference: [api.md, files.md, upgrading.md, development.md]
