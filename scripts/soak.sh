#!/usr/bin/env bash
# Runs two nodes, each sending and receiving, through libuhd and two virtual N210s, and fails if any process's
# memory grows.
#
#   scripts/soak.sh [SECONDS [BANDWIDTH]]     1800 and 1M by default
set -euo pipefail
source "$(dirname "$0")/lib/testbed.sh"

seconds=${1:-1800} bandwidth=${2:-1M}
if (($# > 2)) || ! [[ $seconds =~ ^[1-9][0-9]*$ ]] || ((seconds < 10)); then
    echo "usage: $0 [SECONDS [BANDWIDTH]], with at least 10 seconds" >&2
    exit 2
fi
need ip:iproute2 jq:jq sysctl:procps
enter_testbed "$@"

# Queues fill during the first fifth of the run, so growth is counted from there.
readonly ALLOWED_GROWTH_KIB=4096 READINGS=30 PROCESSES=(air west east)
declare -A baseline latest

start_pair --bandwidth "$bandwidth"
start_nodes --bandwidth "$bandwidth"

printf '%8s %10s %10s %10s\n' seconds "${PROCESSES[@]/%/ KiB}"
SECONDS=0
while ((SECONDS < seconds)); do
    sleep $((seconds / READINGS > 0 ? seconds / READINGS : 1))
    for name in "${PROCESSES[@]}"; do
        latest[$name]=$(awk '/^VmRSS/ { print $2 }' "/proc/${pid[$name]}/status" 2>/dev/null || true)
        [[ -n ${latest[$name]} ]] || fail "$name has ended"
        if ((SECONDS >= seconds / 5)); then : "${baseline[$name]:=${latest[$name]}}"; fi
    done
    printf '%8d %10d %10d %10d\n' "$SECONDS" "${latest[air]}" "${latest[west]}" "${latest[east]}"
done

stop west east
stop_air
for name in west east; do
    echo "$name $(count "$name" 'received[] | "received \(.packets_ok) packets, and missed \(.packets_missing)"' | xargs)"
done
for name in "${PROCESSES[@]}"; do
    growth=$((latest[$name] - baseline[$name]))
    check "$name grew by $growth KiB, which is within $ALLOWED_GROWTH_KIB" test "$growth" -le "$ALLOWED_GROWTH_KIB"
done
