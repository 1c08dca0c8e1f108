#!/usr/bin/env bash
# Installs liquid-dsp and GNU Radio, measures them beside a release build, and prints the table of
# docs/performance.md. It takes about six minutes and 4 GB of temporary files.
#
#   scripts/compare.sh [speeds delay scaling repair real_time sensitivity spectrum neighbours]
set -euo pipefail
source "$(dirname "$0")/packages.sh"

need_cargo
need_packages gnuradio libliquid-dev python3-numpy time
cargo build --release --locked --manifest-path "$project/Cargo.toml"

folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
cc -O2 -o liquid "$project/scripts/compare/liquid.c" -lliquid -lm
echo 'version = 1' > node.toml
PATH=$target/release:$PATH NCOFDM_NODE=node.toml /usr/bin/python3 -B "$project/scripts/compare/main.py" "$@"
