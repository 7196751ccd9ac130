# nbdev renders a copy of this folder, _proc/. The site's settings are one level above both.
project:
  type: website
  output-dir: _docs

metadata-files: [../_quarto.yml]
