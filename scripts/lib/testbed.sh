# A testbed on one machine, for the scripts that source this: hosts in network namespaces, each with a
# cable to the virtual N210s of one `ncofdm air`. Nothing in it has a route to the outside.
#
# NCOFDM_BIN names a folder of binaries built with --features usrp; without it, they are built here.

repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
PATH=$PATH:/usr/sbin:/sbin
declare -A pid
readonly WEST_RADIO=usrp:type=usrp2,addr=127.0.0.2 EAST_RADIO=usrp:type=usrp2,addr=127.0.0.3

# enter_testbed ARGUMENTS...: starts the script again with a network, mounts and process ids of its own.
# However it ends, the kernel then removes every process and namespace that it made.
enter_testbed() {
    if [[ -z ${NCOFDM_IN_TESTBED:-} ]]; then
        if [[ -z ${NCOFDM_BIN:-} ]]; then
            cargo build --release --locked --features usrp --manifest-path "$repository/Cargo.toml"
            NCOFDM_BIN=${CARGO_TARGET_DIR:-$repository/target}/release
        fi
        NCOFDM_BIN=$(realpath -e "$NCOFDM_BIN")
        local namespaces=(--net --pid --mount-proc --kill-child)
        ((EUID == 0)) || namespaces+=(--map-root-user)
        export NCOFDM_BIN NCOFDM_IN_TESTBED=1
        exec unshare "${namespaces[@]}" "$BASH" "$0" "$@"
    fi
    # `ip netns` keeps its names under /run.
    mount -t tmpfs none /run
    ip link set lo up
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    trap 'exit 1' INT TERM
    # The settings of this machine's own radio must not steer the testbed.
    unset NCOFDM_RADIO NCOFDM_TOKEN NCOFDM_LOG
    export NCOFDM_NODE=$scratch/node.toml PATH=$NCOFDM_BIN:$PATH
    printf 'version = 1\ncalibration = "none"\n' >"$NCOFDM_NODE"
}

# need PROGRAM:PACKAGE...
need() {
    local wanted
    for wanted; do
        command -v "${wanted%:*}" >/dev/null || fail "${wanted%:*} is missing; on Debian, install ${wanted#*:}"
    done
}

fail() {
    [[ -z ${scratch:-} ]] || tail -n 5 "$scratch"/*.log >&2 || true
    echo "error: $1" >&2
    exit 1
}

# check CLAIM COMMAND...
check() {
    "${@:2}" >/dev/null || fail "it is not true that $1"
    echo "ok: $1"
}

# on HOST COMMAND...
on() {
    ip netns exec "$@"
}

# The virtual N210s take only 127.0.0.x, so a host's loopback gives up all of that but 127.0.0.1.
add_host() {
    ip netns add "$1"
    ip -n "$1" -batch - <<<"link set lo up
        address del 127.0.0.1/8 dev lo
        address add 127.0.0.1/32 dev lo"
}

# start_air SCENE [FLAG...]: its radios, up to five, in the namespace `air`. On a machine that stalls, the
# air's time slips and no samples are lost.
start_air() {
    [[ -e /run/netns/air ]] || add_host air
    local radio
    for radio in 127.0.0.{2..6}; do ip -n air address replace "$radio/32" dev lo scope global; done
    start air air ncofdm air --patience 2 "$@"
    await air "ready:"
}

# plug HOST ADDRESS INTERFACE: gives HOST that interface. It reaches the air once HOST has turned on
# route_localnet for it, given it ADDRESS (127.0.0.x/24) and brought it up.
plug() {
    ip -n air link add "$1" up type veth peer name "$3" netns "$1"
    on air sysctl -qw "net.ipv4.conf.$1.route_localnet=1"
    ip -n air route add "$2" dev "$1"
}

# start_pair [FLAG...]: the scene `pair`, and the hosts west and east with their cables ready.
start_pair() {
    start_air pair "$@"
    local end host
    for end in west:127.0.0.101 east:127.0.0.102; do
        host=${end%:*}
        add_host "$host"
        plug "$host" "${end#*:}" radio
        on "$host" sysctl -qw net.ipv4.conf.radio.route_localnet=1
        ip -n "$host" address add "${end#*:}/24" dev radio scope global
        ip -n "$host" link set radio up
    done
}

# start_nodes FLAG...: one node on each of those hosts. West sends L1 and hears L2, and east the reverse.
start_nodes() {
    start west west ncofdm node --radio "$WEST_RADIO" --send L1 --receive L2 "$@"
    start east east ncofdm node --radio "$EAST_RADIO" --send L2 --receive L1 "$@"
    await west "transmitting on"
    await east "transmitting on"
}

# add_tunnel: the TUN device nc0, as 10.77.0.1 on west and 10.77.0.2 on east.
add_tunnel() {
    local end host
    for end in west:10.77.0.1 east:10.77.0.2; do
        host=${end%:*}
        ip -n "$host" tuntap add dev nc0 mode tun multi_queue
        # Without an IPv6 address the host sends nothing of its own, so a ping is truly alone.
        ip -n "$host" link set nc0 addrgenmode none 2>/dev/null || true
        ip -n "$host" address add "${end#*:}/24" dev nc0
        ip -n "$host" link set nc0 up
    done
}

# listen NAME PROTOCOL PORT COMMAND...: starts a server on host east.
listen() {
    ip netns exec east "${@:4}" >"$scratch/$1.log" 2>&1 &
    pid[$1]=$!
    eventually "$1 did not start" is_listening "$2" "$3"
}

is_listening() {
    [[ -n $(on east ss -Hln "--$1" "sport = $2") ]]
}

# count NAME PATH: from a finished program's summary.
count() {
    jq -e ".$2" "$scratch/$1.json"
}

# start NAME HOST COMMAND...: runs one of our programs in the background.
start() {
    rm -f "$scratch/$1.log"
    ip netns exec "${@:2}" --json >"$scratch/$1.json" 2>"$scratch/$1.log" &
    pid[$1]=$!
}

# eventually COMPLAINT COMMAND...: waits until the command succeeds.
eventually() {
    local deadline=$((SECONDS + 60))
    until "${@:2}"; do
        ((SECONDS < deadline)) || fail "$1"
        sleep 0.1
    done
}

# await NAME TEXT: waits until its log holds TEXT.
await() {
    eventually "$1 did not start" has_logged "$@"
}

has_logged() {
    kill -0 "${pid[$1]}" 2>/dev/null || fail "$1 did not start"
    grep -qs "$2" "$scratch/$1.log"
}

# stop NAME...: afterwards each one's summary is in $scratch/NAME.json.
stop() {
    local name
    for name; do kill -TERM "${pid[$name]}" || fail "$name ended early"; done
    for name; do wait "${pid[$name]}" || fail "$name exited with $?"; done
}

stop_air() {
    stop air
    jq -r 'def tidy: . * 100 | round / 100;
        "the air ran for \(.air_seconds | tidy) s, slipped \(.slipped_seconds | tidy) s behind real time," +
        " and counted \([.radios[].underflows] | add) underflows"' "$scratch/air.json"
}
