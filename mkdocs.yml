site_name: hydrogrid
site_description: Hydrology for elevation rasters of any size, in the memory you give it.

# The menu is made from the tables of docs/index.md, so a new page is listed only there.
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

use_directory_urls: false # so that site/index.html opens without a server

theme:
  name: material
  font: false # the reader's own fonts, and none from another host
  palette: { primary: blue grey, accent: blue }
  icon: { logo: material/waves }
  features: [navigation.tabs, navigation.footer, toc.integrate]
extra_css: [site.css]
extra: { generator: false }

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
