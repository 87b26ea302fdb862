name: Notebooks

on:
  push:
    branches: [main]
  pull_request:

permissions: {}

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  action:
    name: The action passes a mended notebook and fails a stale one
    runs-on: ubuntu-latest
    timeout-minutes: 10
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@11bd71901bbe5b1630ceea73d27597364c9af683 # v4.2.2
        with:
          persist-credentials: false
      - uses: actions/setup-python@a26af69be951a213d495a4c3e4e4022e16d87065 # v5.6.0
        with:
          python-version: "3.12"
      - uses: ./
        with:
          paths: fixtures/notebooks/healthcare_mended.ipynb
          args: --strict
      - id: stale
        uses: ./
        continue-on-error: true
        with:
          paths: fixtures/notebooks/healthcare.ipynb
      - if: steps.stale.outcome != 'failure'
        run: exit 1
