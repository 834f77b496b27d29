site_name: transect
site_dir: build/site
use_directory_urls: false
exclude_docs: "*.py"
theme: { name: readthedocs, highlightjs: false }
markdown_extensions: [tables, pymdownx.superfences]
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
nav:
  - index.md
  - Tutorial:
      - tutorial.md
  - How-to:
      - rules.md
      - landscapes.md
      - networks.md
      - time.md
      - games.md
      - files.md
      - theory.md
      - own-model.md
      - sweep-files.md
      - running.md
      - results.md
      - statistics.md
      - critical.md
      - adaptive.md
      - patterns.md
      - service.md
      - slurm.md
      - kubernetes.md
  - Models:
      - models/voter.md
      - models/habitat.md
      - models/fixation.md
      - models/nonlocal_lv.md
      - studies.md
  - Reference:
      - reference.md
      - store-format.md
      - performance.md
      - architecture.md
      - rules-inside.md
      - models/voter-kernel.md
      - citing.md
