#!/usr/bin/env bash
# Measures the Python package's `receive` beside ncofdm-rx, and its environment beside real time, in a release build.
set -euo pipefail
source "$(dirname "$0")/packages.sh"

need_cargo
need_python numpy gymnasium
PYO3_NO_PYTHON=1 cargo build --release --locked --workspace --manifest-path "$project/Cargo.toml"
stage_python release
"$NCOFDM_PYTHON" -B "$project/python/benches/speed.py"
