#!/usr/bin/env bash
# Installs what the tests need and runs them all, those that need outside tools included.
# Arguments go to the test harness, so a name runs only the tests that contain it.
set -euo pipefail
source "$(dirname "$0")/packages.sh"

need_cargo
need_usrp
need_soapy
need_packages uhd-host soapysdr-module-uhd gnuradio python3-numpy python3-zmq iproute2 iputils-ping iperf curl jq procps util-linux ansible-core \
    chromium fonts-dejavu-core
need_python highspy sigmf playwright

cd "$project"
cargo test --locked --features usrp,soapy --no-fail-fast -- --include-ignored "$@"
