#!/usr/bin/env bash
# Sends real traffic between two hosts in network namespaces, through libuhd and two virtual N210s, and
# checks what arrives: iperf 2 in UDP mode over L1, then ping and TCP with one node at each end, sending and receiving.
set -euo pipefail
source "$(dirname "$0")/lib/testbed.sh"

if (($# > 0)); then
    echo "usage: $0" >&2
    exit 2
fi
need ip:iproute2 iperf:iperf ping:iputils-ping curl:curl python3:python3 jq:jq sysctl:procps
enter_testbed
readonly DATAGRAM_BYTES=1470
readonly IPERF=(--udp --len "$DATAGRAM_BYTES" --reportstyle C)

start_pair

# accounts_for COUNT: whether L1's status lines show that many packets received or dropped.
accounts_for() {
    local received=0 dropped=0
    if [[ $(tail -n 1 "$scratch/L1-rx.log") =~ ([0-9]+)\ packets ]]; then received=${BASH_REMATCH[1]}; fi
    if [[ $(tail -n 1 "$scratch/L1-tx.log") =~ ([0-9]+)\ dropped ]]; then dropped=${BASH_REMATCH[1]}; fi
    ((received + dropped >= $1))
}

# iperf_udp BITS_PER_SECOND: offers that for 4 s, and sets `offered` and `dropped`, in datagrams.
iperf_udp() {
    local bytes arrived
    start L1-rx east ncofdm-rx --link L1 --radio "$EAST_RADIO" --output udp:127.0.0.1:5002
    start L1-tx west ncofdm-tx --link L1 --radio "$WEST_RADIO" --input udp:127.0.0.1:5001
    await L1-rx "receiving on"
    await L1-tx "transmitting on"
    listen iperf udp 5002 stdbuf -oL iperf --server "${IPERF[@]}" --bind 127.0.0.1 --port 5002
    # The link is one-way, so the client must not wait for the server's report.
    bytes=$(on west iperf --client 127.0.0.1 "${IPERF[@]}" --port 5001 --bandwidth "$1" --time 4 --no-udp-fin | cut -d, -f8)
    offered=$((bytes / DATAGRAM_BYTES))
    eventually "datagrams were lost without being counted" accounts_for "$offered"
    # The datagram that ends iperf's test may have been dropped. A signal makes its server report all the same.
    stop L1-rx iperf
    stop L1-tx
    arrived=$(($(grep -m 1 , "$scratch/iperf.log" | cut -d, -f8) / DATAGRAM_BYTES)) dropped=$(count L1-tx packets_dropped)
    echo "iperf UDP: $offered datagrams offered at $(($1 / 1000)) kbit/s, $arrived arrived" \
        "at $(count L1-rx 'goodput_bps / 1000 | round') kbit/s, and the transmitter dropped $dropped"
    check "each one arrived or was counted as dropped" test "$arrived" -gt 20 -a $((arrived + dropped)) -eq "$offered"
}

iperf_udp 100000
check "nothing is dropped below the link's rate" test "$dropped" -eq 0
iperf_udp 1000000
check "overload is dropped, not queued" test "$dropped" -gt $((offered / 2))

add_tunnel
start_nodes --input tun:nc0 --output tun:nc0

# Each ping waits for its answer, so no later packet can push it out. A busy machine may delay some, but a
# transmitter that waited for company would delay even the quickest.
for _ in {1..10}; do
    on west ping -n -c 1 -W 10 10.77.0.2 >>"$scratch/ping.log" || fail "a lone ping got no answer"
    sleep 0.2
done
mapfile -t trips < <(sed -n 's/.*time=\([0-9]*\).*/\1/p' "$scratch/ping.log" | sort -n)
echo "ping: all 10 answered, in ${trips[0]} to ${trips[-1]} ms, median ${trips[5]} ms"
check "a lone packet leaves at once" test "${trips[0]}" -lt 200

mkdir "$scratch/site"
python3 -c 'import random, sys; sys.stdout.buffer.write(random.Random(1).randbytes(200_000))' >"$scratch/site/sent"
listen http tcp 8000 python3 -m http.server --bind 10.77.0.2 --directory "$scratch/site" 8000
speed=$(on west curl --fail --silent --show-error --noproxy '*' --max-time 90 --output "$scratch/got" \
    --write-out '%{speed_download}' http://10.77.0.2:8000/sent) || fail "the TCP transfer broke off"
echo "TCP: 200000 bytes at $((${speed%.*} * 8 / 1000)) kbit/s"
check "the file arrived byte for byte" cmp "$scratch/site/sent" "$scratch/got"
stop west east
check "it came over L2, and its acknowledgements over L1" \
    test "$(count west received.L2.bytes)" -gt 200000 -a "$(count east received.L1.packets_ok)" -gt 20
stop_air
