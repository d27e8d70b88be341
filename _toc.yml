format: jb-book
root: notebooks/index
parts:
  - caption: To begin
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
      - file: notebooks/efficiency
      - file: notebooks/dimerisation
      - file: notebooks/lotka_volterra
      - file: notebooks/sde
      - file: notebooks/deer
  - caption: The verdict
    chapters:
      - file: notebooks/gain
      - file: notebooks/contest
  - caption: Your own outbreak
    chapters:
      - file: notebooks/flu
      - file: notebooks/markov
      - file: notebooks/wards
      - file: notebooks/your_data
  - caption: "Appendices: the paper"
    chapters:
      - file: book/claims
      - file: notebooks/corrections
      - file: book/map
      - file: notebooks/proofs
      - file: notebooks/hidden_states
      - file: notebooks/hidden_target
  - caption: "Appendices: beyond it"
    chapters:
      - file: notebooks/extensions
      - file: notebooks/other_uses
      - file: notebooks/landing
      - file: notebooks/evidence
      - file: notebooks/engine
  - caption: Reference
    chapters:
      - file: book/install
      - file: book/notation
      - file: book/reference/model-file
      - file: book/reference/data
      - file: book/reference/commands
      - file: book/reference/fitting
      - file: book/reference/python
      - file: book/reference/formats
      - file: book/reference/limits
      - file: book/records
      - file: book/architecture
      - file: book/bibliography
