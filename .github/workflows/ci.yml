name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    # .ci/run installs Debian's Chromium, PostgreSQL and docker-compose.
    container: python:3.11-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # The upgrade test runs earlier commits.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      # The real EEG is not in the repository, and CI fails without it.
      - name: Fetch the test data
        run: mkdir /tmp/data && curl --fail --location "$ARCHIVE" | tar --extract --gzip --directory /tmp/data
        env:
          ARCHIVE: ${{ vars.TEST_DATA_ARCHIVE }}
      - run: .ci/run
        env:
          SOMNOPS_TEST_DATA: /tmp/data
