#!/usr/bin/env bash
# Runs the ORBIT playbook against hosts in network namespaces, through libuhd and the virtual N210s, and checks
# its run records: first on two nodes that have a testbed's faults, and then on the paper's five radios.
#
#   scripts/orbit/rehearse.sh [FOLDER]     keeps the two-node run's record in FOLDER, which must be new
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
source "$here/../lib/testbed.sh"

if (($# > 1)) || [[ ${1:-} == -* ]]; then
    echo "usage: $0 [FOLDER]" >&2
    exit 2
fi
[[ ! -e ${1:-} ]] || fail "$1 already exists; name a new folder"
need ansible-playbook:ansible-core curl:curl ip:iproute2 jq:jq ping:iputils-ping sysctl:procps
enter_testbed "$@"
export REHEARSAL_HOSTS=$scratch/hosts ANSIBLE_CONFIG=$here/ansible.cfg ANSIBLE_HOME=$scratch/ansible LC_ALL=C.UTF-8

# This script's own namespace is the console.
ip link add control up type bridge
ip address add 10.10.0.1/24 dev control

# add_node HOST NUMBER: it answers once its port `control` is up.
add_node() {
    add_host "$1"
    mkdir -p "$REHEARSAL_HOSTS/$1"
    ip link add "$1" master control up type veth peer name control netns "$1"
    ip -n "$1" link set control addrgenmode none 2>/dev/null || true
    ip -n "$1" address add "10.10.0.$2/24" dev control
}

boot() {
    ip -n "$1" link set control up
}

# play INVENTORY ARGUMENTS...
play() {
    ansible-playbook --inventory "$1" "$here/playbook.yml" "${@:2}" </dev/null 2>&1 | tee "$scratch/play.out" >&2
}

# says TEXT: whether the last play printed it.
says() {
    grep -F "$1" "$scratch/play.out"
}

# deals INVENTORY ROLES ARGUMENTS...
deals() {
    play "$1" --tags roles "${@:3}" 2>/dev/null || true
    says "\"$2\"" || { cat "$scratch/play.out" >&2 && false; }
}

# are_idle HOST...: whether nothing but the keeper of the radio's interface runs there.
are_idle() {
    local host process
    for host; do
        for process in $(ip netns pids "$host"); do
            grep -qaE 'ncofdm-interface|monitor' "/proc/$process/cmdline" || [[ ! -e /proc/$process ]] || return
        done
    done
}

# holds FILTER: of the run record, where `worst(N)` is the fewer bytes that a link delivered in phase N.
# Every phase lasts the same air time, so that compares goodputs even if the air has slipped.
holds() {
    jq -e "def worst(\$phase): [.phases[\$phase].links | .L1, .L2 | .bytes // 0] | min; $1" "$record/run.json"
}

# summaries_hold FILTER NAME...
summaries_hold() {
    local name
    for name in "${@:2}"; do jq -en "input | $1" "$record/nodes/$name.json" || return; done
}

check_figure_10() {
    jq -r '.phases[] | .name as $phase | .links | to_entries[]
        | "\($phase) \(.key) \(.value.goodput_bps / 1000 | round) \(.value.channels | join(","))"' "$record/run.json" |
        xargs printf '%-12s %s %4d kbit/s on %s\n'
    holds '[worst(1, 2) * 100 / ([worst(0), 1] | max) | round][]' |
        xargs printf 'the worst link kept %d%% of its clear goodput, and came back to %d%%\n'
    check "the record is complete" holds '.complete and [.phases[].name] == ["clear", "interfered", "reallocated"]'
    check "both links deliver in clear air" holds 'worst(0) > 0'
    check "the worst link falls below 70% of its clear goodput" holds 'worst(1) < 0.7 * worst(0)'
    check "reallocation brings it back above 60%" holds 'worst(2) > 0.6 * worst(0)'
    check "the masks were held, and then left the interferer's channels" holds '[.phases[] | [.links[].channels]]
        | map(any(.[][]; 4 <= . and . <= 10)) == [true, true, false]'
    check "the record has its report" test -s "$record/report.html"
    check "each link's summaries are beside the record" summaries_hold '.seconds > 0' L{1,2}-{tx,rx}
}

# stands_on HOST IP INTERFACE: and on no other.
stands_on() {
    [[ $(ip -n "$1" -o address show to "$2" | awk '{ print $2 }') == "$3" ]]
}

rehearse_roles() {
    local both="a sends L1,L2" paper="a sends L1; b receives L1; c sends L2; d receives L2; e interferes"
    check "two hosts share all roles" deals a,b "$both interferes; b receives L1,L2; a allocates"
    check "a third interferes" deals a,b,c "$both; b receives L1,L2; c interferes; a allocates"
    check "a fourth sends L2" deals a,b,c,d "a sends L1; b receives L1,L2; c sends L2; d interferes; a allocates"
    check "five are the paper's" deals a,b,c,d,e "$paper; a allocates"
    check "a sixth allocates" deals a,b,c,d,e,f "$paper; f allocates"
    check "further links are dealt out in turn" deals a,b,c,d \
        "a sends L1,L3,L5; b receives L1,L2,L3,L4,L5; c sends L2,L4; d interferes; a allocates" -e link_count=5
    check "one is refused" deals a, "The inventory will not do: the links need at least two hosts"
    check "an inventory may give the roles" deals "$here/inventory.grid-x310.yml" \
        "node21-1 sends L1,L2; node21-2 receives L1,L2; node21-3 interferes; node21-1 allocates"
}

rehearse_two_nodes() {
    local inventory=$here/rehearsal/inventory-pair.yml node host number
    start_air pair
    for node in west:2 east:3; do
        host=${node%:*} number=${node#*:}
        add_node "$host" "1$number"
        # Three ports besides `control`. The image has put the radio's address on one that leads nowhere.
        ip -n "$host" link add enp1s0 type veth peer name enp2s0
        ip -n "$host" address add "127.0.0.11$number/24" dev enp1s0 scope global
        ip -n "$host" link set enp1s0 up
        plug "$host" "127.0.0.11$number" enp4s0
    done
    boot west
    eventually "the console's cable has no link" on west grep -qx up /sys/class/net/control/operstate
    ip -n west monitor link address route dev control >"$scratch/control.changes" &
    pid[monitor]=$!
    (eventually "the playbook did not try east" test -s "$REHEARSAL_HOSTS/east/refused" && sleep 1 && boot east) &

    play "$inventory" -e "results='$record'" -e phase_seconds=4 || fail "the playbook failed"
    kill "${pid[monitor]}"
    check_figure_10
    check "one radio sent both links and the interferer" \
        summaries_hold '(.sent | keys) == ["L1", "L2"] and .interferer_seconds > 0' west
    check "the other heard both" summaries_hold '(.received | keys) == ["L1", "L2"]' east
    check "the playbook waited for the node that booted late" test -s "$REHEARSAL_HOSTS/east/refused"
    check "the address stands on the radio's port alone" stands_on west 127.0.0.112 enp4s0
    check "a port that was tried in vain is down again" test -z "$(ip -n west link show enp2s0 up)"
    check "the port of the node's own connection was left alone" test ! -s "$scratch/control.changes"
    check "no process is left on the air" are_idle west east

    echo "Networking restarts: the radio's port loses its address, and another gains it." >&2
    ip -n east -batch - <<<"link set enp4s0 down
        address flush dev enp4s0
        address add 127.0.0.113/24 dev enp1s0 scope global"
    eventually "the address did not come back" stands_on east 127.0.0.113 enp4s0
    check "the radio answers again without the playbook" on east ping -c 1 -w 10 127.0.0.3

    echo "Once more, with a task that fails while eight links and the interferer are on the air." >&2
    record=$scratch/failed
    # The band is narrow, so that one core can hear eight links beside the air and their transmitter.
    if play "$inventory" --tags run --skip-tags check \
        -e "link_count=8 node_flags='--sync inband --bandwidth 250k' transmitter_flags='--packet-size 200'" \
        -e "results='$record' sleep_command='mkdir $scratch/only-once; sleep' phase_seconds=1"; then
        fail "the playbook passed over a task that failed"
    fi
    check "the failed run's record says that it broke off" holds '.complete == false and .phases[0].name == "clear"'
    check "its transmitters had been sending, and ended in good order" summaries_hold '.packets > 0' L{1..8}-tx
    check "all eight links had been heard" summaries_hold '.packets_ok > 20' L{1..8}-rx
    check "no process is left on the air" are_idle west east
    stop_air

    echo "Once more, with radios that answer a ping and nothing else." >&2
    ! play "$inventory" --tags run -e "results='$scratch/never'" || fail "the playbook ran without radios"
    check "the doctor stops the run before it starts" says "this node is not ready"
    check "so there is no record" test ! -e "$scratch/never"
    play "$inventory" --tags stop || fail "the playbook could not stop"
    check "the tag stop leaves no process at all" test -z "$(ip netns pids west && ip netns pids east)"
}

rehearse_five_radios() {
    local number
    record=$scratch/five
    start_air default
    for number in {2..7}; do
        add_node "node$number" "$number"
        boot "node$number"
        ((number == 7)) || plug "node$number" "127.0.0.10$number" radio
    done
    play "$here/rehearsal/inventory.yml" -e "results='$record'" -e phase_seconds=4 || fail "the playbook failed"
    check_figure_10
    check "the interferer had its own radio" summaries_hold '.sent == {} and .interferer_seconds > 0' node6
    check "no process is left on the air" are_idle node{2..7}
    stop_air
}

record=$(realpath -m "${1:-$scratch/record}")
rehearse_roles
rehearse_two_nodes
rehearse_five_radios
