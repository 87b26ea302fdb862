name: FlowBook
description: Run Jupyter notebooks, and check that their outputs follow from their code.
branding:
  icon: check-circle
  color: yellow

inputs:
  paths:
    description: Notebooks or folders, one on each line.
    default: "."
  python:
    description: The interpreter or environment that has the notebooks' packages.
    default: ""
  args:
    description: More options for `flowbook check`. Quotes group words; nothing is expanded.
    default: ""
  working-directory:
    description: The folder that paths are relative to.
    default: "."

runs:
  using: composite
  steps:
    - name: Check the notebooks
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        INPUT_PATHS: ${{ inputs.paths }}
        INPUT_PYTHON: ${{ inputs.python }}
        INPUT_ARGS: ${{ inputs.args }}
      run: '"$(command -v python || command -v python3)" -I "$GITHUB_ACTION_PATH/action/run.py"'
