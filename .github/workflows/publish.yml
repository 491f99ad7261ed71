name: Publish a tagged version

on:
  workflow_call:

jobs:
  # What is published is built from nothing, with no cache.
  archive:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    permissions: { contents: read }
    strategy:
      matrix:
        include:
          - { architecture: x86_64, target: x86_64-unknown-linux-gnu }
          - { architecture: arm64, target: aarch64-unknown-linux-gnu }
    steps:
      - uses: actions/checkout@fbc6f3992d24b796d5a048ff273f7fcc4a7b6c09 # v5.1.0
        with:
          persist-credentials: false
      - name: Refuse a tag that is not the version
        run: grep --fixed-strings --line-regexp "version = \"${GITHUB_REF_NAME#v}\"" Cargo.toml
      - run: rustup toolchain install 1.95 --profile minimal --target ${{ matrix.target }} && rustup default 1.95
      - run: make dist ARCHITECTURE=${{ matrix.architecture }}
      - uses: actions/upload-artifact@b7c566a772e6b6bfb58ed0dc250532a479d7789f # v6.0.0
        with:
          name: dist-${{ matrix.architecture }}
          path: dist/*
          if-no-files-found: error

  client:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions: { contents: read }
    steps:
      - uses: actions/checkout@fbc6f3992d24b796d5a048ff273f7fcc4a7b6c09 # v5.1.0
        with:
          persist-credentials: false
      - run: npm ci --no-audit --no-fund && npm pack --workspace clients
      - run: |
          tarball="countersign-client-${GITHUB_REF_NAME#v}.tgz"
          sha256sum "$tarball" > "$tarball.sha256"
      - uses: actions/upload-artifact@b7c566a772e6b6bfb58ed0dc250532a479d7789f # v6.0.0
        with:
          name: dist-client
          path: countersign-client-*.tgz*
          if-no-files-found: error

  # The one job that may write to the repository. It runs none of the dependencies' code.
  attach:
    needs: [archive, client]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions: { contents: write }
    steps:
      - uses: actions/download-artifact@37930b1c2abaa49bbe596cd826c3c89aef350131 # v7.0.0
        with:
          pattern: dist-*
          merge-multiple: true
      - run: sha256sum --check ./*.sha256
      - run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes ./countersign-*
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
