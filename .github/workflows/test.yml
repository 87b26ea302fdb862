name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions: {}

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  UV_TORCH_BACKEND: cpu # the default build brings several GB of CUDA

jobs:
  ci:
    name: Lint, types and tests
    runs-on: ubuntu-latest
    timeout-minutes: 45
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@11bd71901bbe5b1630ceea73d27597364c9af683 # v4.2.2
        with:
          persist-credentials: false
      - uses: actions/setup-python@a26af69be951a213d495a4c3e4e4022e16d87065 # v5.6.0
        with:
          python-version: "3.11"
      - run: bash .ci/run

  coverage:
    name: Coverage of the command and the kernel
    runs-on: ubuntu-latest
    timeout-minutes: 60
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@11bd71901bbe5b1630ceea73d27597364c9af683 # v4.2.2
        with:
          persist-credentials: false
      - uses: actions/setup-python@a26af69be951a213d495a4c3e4e4022e16d87065 # v5.6.0
        with:
          python-version: "3.11"
      - run: bash .ci/coverage
      - if: ${{ !cancelled() }}
        run: cat build/coverage/summary.md >> "$GITHUB_STEP_SUMMARY"

  versions:
    name: Python ${{ matrix.python }}, ${{ matrix.pandas }}, ${{ matrix.ipykernel }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    permissions:
      contents: read
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.10", pandas: "pandas==2.2.*", ipykernel: "ipykernel==6.*" }
          - { python: "3.12", pandas: "pandas==2.2.*", ipykernel: "ipykernel==7.*" }
          - { python: "3.13", pandas: "pandas==3.*", ipykernel: "ipykernel==6.*" }
          - { python: "3.14", pandas: "pandas==3.*", ipykernel: "ipykernel==7.*" }
          - { python: "3.15", pandas: "pandas==3.*", ipykernel: "ipykernel==7.*" }
    steps:
      - uses: actions/checkout@11bd71901bbe5b1630ceea73d27597364c9af683 # v4.2.2
        with:
          persist-credentials: false
      - uses: actions/setup-python@a26af69be951a213d495a4c3e4e4022e16d87065 # v5.6.0
        with:
          python-version: ${{ matrix.python }}
      - run: pip install -e ".[test]" "$PANDAS" "$IPYKERNEL"
        env:
          PANDAS: ${{ matrix.pandas }}
          IPYKERNEL: ${{ matrix.ipykernel }}
      - run: pytest -n auto tests/shim tests/fuzzing

  systems:
    name: The commands on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    permissions:
      contents: read
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@11bd71901bbe5b1630ceea73d27597364c9af683 # v4.2.2
        with:
          persist-credentials: false
      - uses: actions/setup-python@a26af69be951a213d495a4c3e4e4022e16d87065 # v5.6.0
        with:
          python-version: "3.12"
      - run: pip install -e ".[test]"
      - run: pytest -n auto tests/cli tests/gates/test_init.py -m "not installs"
        env:
          PYTHONUTF8: "1"
