name: Release to one stage

on:
  workflow_call:
    inputs:
      stage: { type: string, required: true }
      commit: { type: string, required: true }

jobs:
  release:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    # The stack's release role trusts this environment only.
    environment: ${{ inputs.stage }}
    permissions: { contents: read, id-token: write }
    steps:
      - uses: actions/checkout@fbc6f3992d24b796d5a048ff273f7fcc4a7b6c09 # v5.1.0
        with:
          ref: ${{ inputs.commit }}
          persist-credentials: false
      - run: rustup toolchain install 1.95 --profile minimal && rustup default 1.95
      - run: make .tools/deploy/bin/.installed && echo "$PWD/.tools/deploy/bin" >> "$GITHUB_PATH"
      - uses: actions/download-artifact@37930b1c2abaa49bbe596cd826c3c89aef350131 # v7.0.0
        with:
          name: functions
          path: target/lambda
      # An artifact does not keep file modes.
      - run: chmod +x target/lambda/*/bootstrap
      - uses: aws-actions/configure-aws-credentials@e6de054238d6b7531b4efff3b6587d9aade6a06c # v6.2.3
        with:
          role-to-assume: ${{ vars.RELEASE_ROLE_ARN }}
          aws-region: ${{ vars.AWS_REGION }}
      # With exec, a cancellation reaches the release and not only the shell, so it can go back.
      - name: Update the code, test it, and go back if that fails
        run: exec python -m deploy.release "$STACK"
        env:
          STACK: ${{ vars.STACK || format('countersign-{0}', inputs.stage) }}
