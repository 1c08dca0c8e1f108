# A testbed on one machine, for the scripts that source this: hosts in network namespaces, each with a
# cable to the virtual N210s of one `ncofdm air`. Nothing in it has a route to the outside.
#
# NCOFDM_BIN names a folder of binaries built with --features usrp; without it, they are built here.

repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
PATH=$PATH:/usr/sbin:/sbin
declare -A pid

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

# start_air: the default scene's five radios, in the namespace `air`. On a machine that stalls, the air's
# time slips and no samples are lost.
start_air() {
    add_host air
    local radio
    for radio in 127.0.0.{2..6}; do ip -n air address add "$radio/32" dev lo scope global; done
    start air air ncofdm air --patience 2
    await air "ready:"
}

# plug HOST ADDRESS: gives HOST the interface `radio`. It reaches the air once HOST has turned on
# route_localnet for it, given it ADDRESS (127.0.0.x/24) and brought it up.
plug() {
    ip -n air link add "$1" up type veth peer name radio netns "$1"
    on air sysctl -qw "net.ipv4.conf.$1.route_localnet=1"
    ip -n air route add "$2" dev "$1"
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
