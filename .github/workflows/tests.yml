# This passes actionlint, but has never run on GitHub.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  all:
    name: Every test, with SLURM
    # Pull requests from forks get no secrets, and so no market data.
    if: ${{ !github.event.pull_request.head.repo.fork }}
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      image: python:3.11-bookworm
      # The tests make network namespaces for the nodes of their SLURM.
      options: --privileged --init
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # The benchmarks compare with an earlier release.
          path: fcix-dask
          persist-credentials: false
      - name: Fetch the market data, which we may not publish
        env:
          URL: ${{ secrets.SHARED_DATA_URL }}
        run: |
          mkdir shared
          curl --fail --silent --show-error --location "${URL:?Set the secret SHARED_DATA_URL}" |
            tar --extract --gzip --directory shared
      - run: .ci/run
        working-directory: fcix-dask

  quick:
    name: Quick tests on Python ${{ matrix.python }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.15"]
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # With CI set, a test that lacks SLURM or the market data would fail and not skip.
      - run: env -u CI make quick PYTHON=python
