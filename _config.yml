title: The Frankenfilter
author: the frankenfilter project
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**/.*", _build]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: "off"  # papermill has run them
  stderr_output: remove-warn

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

sphinx:
  config:
    # Named in full to leave out Thebe, whose script raises on every page.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx.ext.autodoc
      - sphinx.ext.mathjax
      - sphinx-mathjax-offline
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx_togglebutton
      - sphinxcontrib.bibtex
    bibtex_reference_style: author_year
    myst_heading_anchors: 3
    default_role: code
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    autodoc_typehints: none
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_theme_options:
      navbar_persistent: []
