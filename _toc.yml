format: jb-book
root: book/index
parts:
  - caption: A first fit
    chapters:
      - file: notebooks/eyam
  - caption: The theory
    chapters:
      - file: notebooks/alive
      - file: notebooks/algorithm
      - file: notebooks/unbiased
      - file: notebooks/success
      - file: notebooks/cap
  - caption: The experiments
    chapters:
      - file: notebooks/death
      - file: notebooks/dimerisation
      - file: notebooks/lotka_volterra
      - file: notebooks/sde
      - file: notebooks/deer
  - caption: The verdict
    chapters:
      - file: notebooks/summary
      - file: book/claims
      - file: notebooks/corrections
  - caption: Your own outbreak
    chapters:
      - file: notebooks/flu
      - file: notebooks/your_data
      - file: notebooks/engine
  - caption: Reference
    chapters:
      - file: book/reference/model-file
      - file: book/reference/data
      - file: book/reference/commands
      - file: book/reference/fitting
      - file: book/reference/python
      - file: book/reference/limits
      - file: book/bibliography
