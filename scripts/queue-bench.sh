#!/usr/bin/env bash
# Measures the queue between two nodes, through libuhd and two virtual N210s: ping beside a TCP upload, and how much of
# the link 30-byte datagrams can use. With --reliable, both nodes get that flag.
set -euo pipefail
source "$(dirname "$0")/lib/testbed.sh"

need ip:iproute2 iperf:iperf ping:iputils-ping jq:jq sysctl:procps
enter_testbed "$@"
readonly RUN_SECONDS=20

air_rate=$(ncofdm-tx --radio file:/dev/null --packets 500 --json | jq '.air_rate_bps | round')
echo "The air rate of L1 is $((air_rate / 1000)) kbit/s."
start_pair

add_tunnel
start_nodes --input tun:nc0 --output tun:nc0 "$@"
listen iperf tcp 5001 stdbuf -oL iperf --server --bind 10.77.0.2 --reportstyle C
ip netns exec west iperf --client 10.77.0.2 --time "$RUN_SECONDS" --len 8K --window 64K >/dev/null &
sleep 3
mapfile -t trips < <(on west ping -n -i 0.21 -w $((RUN_SECONDS - 4)) 10.77.0.2 | sed -n 's/.*time=\([0-9]*\).*/\1/p' | sort -n)
eventually "the upload did not end" grep -q , "$scratch/iperf.log"
tcp=$((100 * $(cut -d, -f9 "$scratch/iperf.log") / air_rate)) median=${trips[${#trips[@]} / 2]}
stop west east iperf
echo "Ping beside a TCP upload: median $median ms of ${#trips[@]}, worst ${trips[-1]} ms. TCP: $tcp% of the air rate."

start_nodes --input udp:127.0.0.1:5001 --output udp:127.0.0.1:5002 "$@"
on west iperf --client 127.0.0.1 --udp --len 30 --bandwidth "$air_rate" --time 10 --no-udp-fin >/dev/null 2>&1
stop west east
small=$((100 * 8 * $(count east received.L1.bytes) / 10 / air_rate))
echo "30-byte datagrams, offered at the air rate: $small% of it arrives."
stop_air

check "the median ping is under 150 ms" test "$median" -lt 150
check "TCP gets 85% of the link" test "$tcp" -ge 85
check "small datagrams get 75% of it" test "$small" -ge 75
