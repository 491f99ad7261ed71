name: CI

on:
  pull_request:
  push:
    branches: [main]
    tags: ["v*"]
  workflow_dispatch:
    inputs:
      commit:
        description: An earlier commit of main to go back to. Leave it empty for the newest.
        default: ""

permissions:
  contents: read

# One release at a time, and none is cut short.
concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    outputs:
      commit: ${{ steps.checkout.outputs.commit }}
    steps:
      - id: checkout
        uses: actions/checkout@fbc6f3992d24b796d5a048ff273f7fcc4a7b6c09 # v5.1.0
        with:
          ref: ${{ inputs.commit || github.sha }}
          fetch-depth: 0
          persist-credentials: false
      - name: Refuse a commit that was never on this branch
        if: inputs.commit
        run: git merge-base --is-ancestor HEAD "$GITHUB_SHA"
      - run: rustup toolchain install 1.95 --profile minimal --component clippy,rustfmt && rustup default 1.95
      - uses: actions/cache@27d5ce7f107fe9357f9df03efb73ab90386fccae # v5.0.5
        with:
          path: |
            ~/.cargo/registry
            target
          key: test-1.95-${{ hashFiles('Cargo.lock', 'Cargo.toml', '.cargo/config.toml') }}
      - run: .ci/run
        env:
          CHROMIUM: /usr/bin/google-chrome

  build:
    if: github.ref_type != 'tag'
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    env:
      TARGET: ${{ vars.ARCHITECTURE == 'arm64' && 'aarch64' || 'x86_64' }}-unknown-linux-gnu
    steps:
      - uses: actions/checkout@fbc6f3992d24b796d5a048ff273f7fcc4a7b6c09 # v5.1.0
        with:
          ref: ${{ needs.test.outputs.commit }}
          persist-credentials: false
      - run: rustup toolchain install 1.95 --profile minimal --target "$TARGET" && rustup default 1.95
      - run: make .tools/deploy/bin/.installed && echo "$PWD/.tools/deploy/bin" >> "$GITHUB_PATH"
      - uses: actions/cache@27d5ce7f107fe9357f9df03efb73ab90386fccae # v5.0.5
        with:
          path: |
            ~/.cargo/registry
            target
          key: build-${{ env.TARGET }}-1.95-${{ hashFiles('Cargo.lock', 'Cargo.toml', '.cargo/config.toml') }}
      - run: >-
          cargo lambda build --release --locked --target "$TARGET"
          --bin otp-request --bin otp-verify --bin otp-worker --bin hooks --bin auth --bin admin --bin twilio-compat
      - uses: actions/upload-artifact@b7c566a772e6b6bfb58ed0dc250532a479d7789f # v6.0.0
        with:
          name: functions
          path: target/lambda/*/bootstrap
          if-no-files-found: error

  staging:
    # A fork has no stack, and stops after the build.
    if: github.ref == 'refs/heads/main' && vars.AWS_REGION
    needs: [test, build]
    permissions: { contents: read, id-token: write }
    uses: ./.github/workflows/release.yml
    with:
      stage: staging
      commit: ${{ needs.test.outputs.commit }}

  production:
    needs: [test, staging]
    permissions: { contents: read, id-token: write }
    uses: ./.github/workflows/release.yml
    with:
      stage: production
      commit: ${{ needs.test.outputs.commit }}

  publish:
    if: github.ref_type == 'tag' && github.event_name == 'push'
    needs: test
    permissions: { contents: write }
    uses: ./.github/workflows/publish.yml
