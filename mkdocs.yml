# `make docs` writes the manual to site/. It fetches nothing, and nor do its pages.
site_name: gridring
site_description: A testbed for distributed control of low-voltage grids
use_directory_urls: false  # so that site/index.html works from disk
theme:
  name: readthedocs  # brings its own fonts
  highlightjs: false  # would load from a CDN
  navigation_depth: 2

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Guide:
      - guide/tutorial.md
      - guide/street.md
      - guide/planning.md
      - guide/choosing.md
      - guide/page.md
      - guide/checking.md
      - guide/exploring.md
      - guide/recipes.md
      - guide/own-law.md
      - guide/notebooks.md
      - guide/year.md
      - guide/campaigns.md
      - guide/paper.md
      - guide/docker.md
      - guide/lab.md
      - guide/devices.md
      - guide/upgrading.md
  - Reference:
      - reference/glossary.md
      - reference/runs.md
      - reference/grids.md
      - reference/formats.md
      - reference/profiles.md
      - reference/algorithms.md
      - reference/links.md
      - reference/faults.md
      - reference/agent-config.md
      - reference/sunspec.md
      - reference/register-maps.md
      - reference/emulator.md
      - reference/python-api.md
      - reference/http-api.md
  - Design:
      - design/architecture.md
      - design/setpoint.md
      - design/protocol.md
      - design/exact.md
      - design/powerflow.md
      - design/optimum.md
      - design/security.md
      - design/testing.md
  - benchmarks.md
