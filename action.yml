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
  fail-on:
    description: "`outputs`, `hazards` or `all`. By default the configuration decides."
    default: ""
  args:
    description: More options for `flowbook check`. Quotes group words; nothing is expanded.
    default: ""
  working-directory:
    description: The folder that paths are relative to.
    default: "."
  cache:
    description: Keep FlowBook's cache between runs, except where a stranger's code could write to it.
    default: "true"
  html-report:
    description: Upload the HTML report as an artifact of this name, which must be unique in the run.
    default: ""

runs:
  using: composite
  steps:
    # Two workflows may have jobs of the same name, and one job may use this action twice. A digest,
    # since a key may hold no comma.
    - name: Name the cache
      id: scope
      shell: bash
      env:
        SCOPE: ${{ inputs.working-directory }} ${{ inputs.paths }}
      run: |
        # The workflow's file, without the branch: a pull request starts from the main branch's cache.
        workflow="${GITHUB_WORKFLOW_REF%%@*}"
        echo "digest=$(printf '%s' "$workflow $SCOPE" | cksum | cut -d' ' -f1)" >> "$GITHUB_OUTPUT"

    # Events such as `pull_request_target` may run a fork's code with the main branch's cache.
    - name: Restore the cache
      id: cache
      if: >-
        inputs.cache == 'true' &&
        contains(fromJSON('["push", "pull_request", "merge_group", "schedule", "workflow_dispatch"]'), github.event_name)
      uses: actions/cache/restore@668228422ae6a00e4ad889ee87cd7109ec5666a7 # v5.0.4
      with:
        path: ${{ runner.temp }}/flowbook-action/cache
        key: flowbook-${{ runner.os }}-${{ steps.scope.outputs.digest }}-${{ github.job }}-${{ strategy.job-index }}-${{ github.run_id }}-${{ github.run_attempt }}
        restore-keys: flowbook-${{ runner.os }}-${{ steps.scope.outputs.digest }}-${{ github.job }}-${{ strategy.job-index }}-

    - name: Check the notebooks
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        INPUT_PATHS: ${{ inputs.paths }}
        INPUT_PYTHON: ${{ inputs.python }}
        INPUT_FAIL_ON: ${{ inputs.fail-on }}
        INPUT_ARGS: ${{ inputs.args }}
        INPUT_HTML_REPORT: ${{ inputs.html-report }}
      run: '"$(command -v python || command -v python3)" -I "$GITHUB_ACTION_PATH/action/run.py"'

    - name: Save the cache
      if: >-
        !cancelled() && steps.cache.outcome == 'success' &&
        (github.event_name != 'pull_request' || github.event.pull_request.head.repo.full_name == github.repository)
      uses: actions/cache/save@668228422ae6a00e4ad889ee87cd7109ec5666a7 # v5.0.4
      with:
        path: ${{ runner.temp }}/flowbook-action/cache
        key: ${{ steps.cache.outputs.cache-primary-key }}

    - name: Upload the report
      if: ${{ !cancelled() && inputs.html-report != '' }}
      uses: actions/upload-artifact@b7c566a772e6b6bfb58ed0dc250532a479d7789f # v6.0.0
      with:
        name: ${{ inputs.html-report }}
        path: ${{ runner.temp }}/flowbook-action/report.html
        if-no-files-found: ignore
