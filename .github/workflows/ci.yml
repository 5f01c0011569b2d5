name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    # A virtual machine and no container, since the tests need /dev/fuse, loop devices and the right to mount.
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false

      - uses: actions/setup-node@v4
        with:
          node-version: 20

      # Ubuntu 24.04 denies user namespaces to programs without an AppArmor profile, and bubblewrap needs them.
      - name: Allow user namespaces
        run: sudo sysctl --write kernel.apparmor_restrict_unprivileged_userns=0

      - name: Make sure that FUSE is there
        run: test -c /dev/fuse || sudo modprobe fuse

      # sudo resets PATH, which would hide the Node that was set up above.
      - name: Lint and test
        run: sudo env "PATH=$PATH" .ci/run
