# pre-commit fails a hook that changes tracked files, and notebooks write files. Unless a hook is
# verbose, it hides all that a passing one says, such as which environment ran the notebooks.
- id: flowbook
  name: flowbook
  description: Run each notebook, and check that its outputs follow from its code.
  entry: flowbook check --restore-files
  language: python
  types: [jupyter]
  require_serial: true
  verbose: true

- id: flowbook-text
  name: flowbook
  description: In place of `flowbook`, where notebooks are also kept as scripts, MyST or Quarto pages.
  entry: flowbook check --restore-files --only-notebooks
  language: python
  files: \.(ipynb|py|md|markdown|qmd|myst|mystnb|mnb)$
  require_serial: true
  verbose: true

- id: flowbook-fix
  name: flowbook fix
  description: Repair violations, keeping only the repairs that change no result.
  entry: flowbook fix --local-only --only-notebooks
  language: python
  files: \.(ipynb|py|md|markdown|qmd|myst|mystnb|mnb)$
  types: [jupyter]
  require_serial: true
  verbose: true
