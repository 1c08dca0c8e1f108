#!/usr/bin/env bash
# Fuzzes the parsers with libFuzzer, on stable Rust, all at once. Logs and findings go to target/fuzz.
#
#   scripts/fuzz.sh [SECONDS [TARGET...]]     600 seconds of every target by default
set -euo pipefail
source "$(dirname "$0")/packages.sh"

seconds=${1:-600}
names=("${@:2}")
[ ${#names[@]} -gt 0 ] || names=(header aggregate arq repair channels csv sigmf wav sdriq gnuradio names control n210)

need_cargo
cd "$project"
RUSTC_WORKSPACE_WRAPPER=$project/fuzz/instrument.sh cargo build --locked --features fuzz --example fuzz
/usr/bin/python3 fuzz/seed.py "$target/fuzz"
cp "$target/debug/examples/fuzz" "$target/fuzz/fuzzer"
cd "$target/fuzz"

fuzzers=()
for name in "${names[@]}"; do
    NCOFDM_FUZZ=$name ./fuzzer -max_total_time="$seconds" -max_len=4096 -artifact_prefix="$name-" "$name" 2> "$name.log" &
    fuzzers+=($!)
done
status=0
for index in "${!names[@]}"; do
    wait "${fuzzers[index]}" || status=1
    echo "${names[index]}: $(tail -n 1 "${names[index]}.log")"
done
exit $status
