format: jb-book
root: book/index
parts:
  - caption: A first fit
    chapters:
      - file: notebooks/eyam
  - caption: Reference
    chapters:
      - file: book/reference/model-file
      - file: book/reference/data
      - file: book/reference/commands
      - file: book/reference/python
      - file: book/reference/limits
      - file: book/bibliography
