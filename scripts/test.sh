#!/usr/bin/env bash
# Installs what the tests need and runs them all, those that need outside tools included.
# Arguments go to Rust's test harness, so a name runs only the Rust tests that contain it.
set -euo pipefail
source "$(dirname "$0")/packages.sh"
cd "$project"

need_cargo
need_usrp
need_soapy
# One build for the tests and the Python extension, beside the installation of what only running them needs.
export PYO3_NO_PYTHON=1
build=(--locked --workspace --features ncofdm/usrp,ncofdm/soapy)
cargo build "${build[@]}" --lib --tests &
need_packages uhd-host soapysdr-module-uhd gnuradio python3-numpy python3-zmq iproute2 iputils-ping iperf curl jq procps util-linux ansible-core \
    chromium fonts-dejavu-core tshark
need_python highspy sigmf playwright pytest numpy gymnasium matplotlib 'dask[distributed]'
wait $!

# These mostly wait for the clock, so the others run beside them, at a lower priority.
real_time=(testbed usrp node processes n210 dashboard)
mapfile -t others < <(cargo metadata --locked --no-deps --format-version 1 |
    jq -r '.packages[].targets[] | select(.kind == ["test"]).name' | grep -vxF "${real_time[@]/#/-e}")
log=$(mktemp)
trap 'rm -f "$log"' EXIT
cargo test "${build[@]}" --no-fail-fast "${real_time[@]/#/--test=}" -- --include-ignored "$@" > "$log" 2>&1 &

status=0
nice -n 12 cargo test "${build[@]}" --no-fail-fast --lib "${others[@]/#/--test=}" -- --include-ignored "$@" || status=1
nice -n 12 cargo test "${build[@]}" --doc -- "$@" || status=1
if (($# == 0)); then
    stage_python debug
    nice -n 12 "$NCOFDM_PYTHON" -B -m pytest --quiet -p no:cacheprovider python/tests || status=1
fi
wait $! || status=1
cat "$log"
exit $status
