#!/usr/bin/env bash
# Runs one link through libuhd and the virtual N210s, and fails if any process's memory grows.
#
#   scripts/soak.sh [SECONDS]     1800 by default
#
# NCOFDM_BIN names a folder of binaries built with --features usrp; without it, they are built here.
set -euo pipefail

seconds=${1:-1800}
if ! [[ $seconds =~ ^[1-9][0-9]*$ ]] || ((seconds < 10)); then
    echo "usage: $0 [SECONDS], at least 10" >&2
    exit 2
fi

# Start again in a network namespace with only loopback, so that nothing UHD sends can leave.
if [[ -z ${NCOFDM_SOAK_INSIDE:-} ]]; then
    if [[ -z ${NCOFDM_BIN:-} ]]; then
        root=$(cd "$(dirname "$0")/.." && pwd)
        cargo build --release --locked --features usrp --manifest-path "$root/Cargo.toml"
        export NCOFDM_BIN=${CARGO_TARGET_DIR:-$root/target}/release
    fi
    namespaces=-rn
    if [[ $(id -u) == 0 ]]; then namespaces=-n; fi
    NCOFDM_SOAK_INSIDE=1 exec unshare "$namespaces" bash "$0" "$seconds"
fi
ip link set lo up
ip addr add 127.0.0.2/8 dev lo

# Queues fill during the first fifth of the run, so growth is counted from there.
readonly ALLOWED_GROWTH_KIB=4096 READINGS=30
logs=$(mktemp -d)
declare -A pid baseline latest
trap 'kill "${pid[@]}" 2>/dev/null || true; wait; rm -r "$logs"' EXIT
echo "version = 1" >"$logs/node.toml"
export NCOFDM_NODE=$logs/node.toml

fail() {
    echo "soak failed: $1" >&2
    tail -n 3 "$logs"/*.err >&2
    exit 1
}

# start NAME READY_TEXT PROGRAM ARGUMENTS...
start() {
    "$NCOFDM_BIN/$3" "${@:4}" --json >"$logs/$1.json" 2>"$logs/$1.err" &
    pid[$1]=$!
    for _ in {1..300}; do
        grep -qs "$2" "$logs/$1.err" && return
        kill -0 "${pid[$1]}" 2>/dev/null || break
        sleep 0.1
    done
    fail "$1 did not start"
}

start air "ready" ncofdm air
start rx "receiving on" ncofdm-rx --link L1 --radio usrp:type=usrp2,addr=127.0.0.3
start tx "transmitting on" ncofdm-tx --link L1 --radio usrp:type=usrp2,addr=127.0.0.2

printf '%8s %10s %10s %10s\n' seconds "air KiB" "tx KiB" "rx KiB"
SECONDS=0
while ((SECONDS < seconds)); do
    sleep $((seconds / READINGS > 0 ? seconds / READINGS : 1))
    for name in air tx rx; do
        latest[$name]=$(awk '/^VmRSS/ { print $2 }' "/proc/${pid[$name]}/status" 2>/dev/null || true)
        [[ -n ${latest[$name]} ]] || fail "$name has ended"
        if ((SECONDS >= seconds / 5)); then : "${baseline[$name]:=${latest[$name]}}"; fi
    done
    printf '%8d %10d %10d %10d\n' "$SECONDS" "${latest[air]}" "${latest[tx]}" "${latest[rx]}"
done

for name in tx rx air; do
    kill -TERM "${pid[$name]}"
    wait "${pid[$name]}" || fail "$name exited with $?"
    unset "pid[$name]"
    echo "$name: $(<"$logs/$name.json")"
done
for name in air tx rx; do
    growth=$((latest[$name] - baseline[$name]))
    ((growth <= ALLOWED_GROWTH_KIB)) || fail "$name grew by $growth KiB"
    echo "$name grew by $growth KiB"
done
echo "soak passed: memory is flat"
