- id: flowbook
  name: flowbook
  description: Run each notebook, and check that its outputs follow from its code.
  # pre-commit fails a hook that changes tracked files, and notebooks write files.
  entry: flowbook check --restore-files
  language: python
  types: [jupyter]
  require_serial: true

- id: flowbook-fix
  name: flowbook fix
  description: Repair violations, keeping only the repairs that change no result.
  entry: flowbook fix
  language: python
  types: [jupyter]
  require_serial: true
