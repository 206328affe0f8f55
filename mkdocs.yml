site_name: ted_stream
site_dir: build/site
use_directory_urls: false  # so that the site opens from disk
hooks: [tools/site_hooks.py]
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another site
  navigation_depth: 2
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: CONTRIBUTING.md
nav:
  - Home: index.md
  - Learn: [tutorial.md, exposures.md]
  - How to: [how-to-replay.md, how-to-monitor.md, how-to-run-live.md, book.md, python.md, evaluate.md]
  - Rules and formats: [files.md, replay.md, live.md, state.md, operating.md, alerts.md, dashboard.md, config.md]
  - Reference: [reference/commands.md, reference/python.md]
  - Methods and figures: [method.md, current.md, paper.md, solver.md, accuracy.md, performance.md, architecture.md]
