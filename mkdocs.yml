site_name: factormix
site_description: Cluster a table, and learn how sure the clusters are.
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            show_bases: false
            show_source: false
            show_root_heading: true
            show_attribute_values: false
nav:
  - Start: index.md
  - The report: report.md
  - From mclust, poLCA or scanpy: coming-from.md
  - Glossary: glossary.md
  - Examples:
      - A survey: survey.md
      - Single cells: single-cells.md
      - Segments: segments.md
      - Cell types by condition: conditions.md
      - Tumours by survival: survival.md
      - Trajectories: trajectories.md
      - Latent profiles: profiles.md
      - Factors: factors.md
      - A new model: new-model.md
  - Using it:
      - Your data: data.md
      - File formats: formats.md
      - From R: r.md
      - The default model: auto.md
      - Results: results.md
      - Make the clusters your own: own-clusters.md
      - What goes with the clusters: after.md
      - Comparing the clusters: comparing.md
      - Markers and figures: figures.md
      - Models: models.md
      - How many clusters: how-many.md
      - Long runs: runs.md
  - Evidence:
      - How it scores: scores.md
      - How true the intervals are: interval-scores.md
      - How true the comparisons are: comparing-scores.md
      - Speed: speed.md
      - The papers: papers.md
  - Reference:
      - Python: reference.md
      - Plugins: plugins.md
      - For plugin authors: reference-core.md
