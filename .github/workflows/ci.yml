name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        target: [lint, test, test-slow, test-long]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version-file: .python-version
      - run: make ${{ matrix.target }}

  # SLURM, sshd, Chromium and LaTeX, which need root and a network of their own.
  system:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    container:
      image: python:3.15-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - run: .ci/install-system-packages
      - run: make test-system
