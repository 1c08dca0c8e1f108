#!/usr/bin/env bash
# Runs the ORBIT playbook against six hosts in network namespaces, through libuhd and the virtual N210s,
# and checks its run record. Then it makes a task fail midway, and checks that nothing is left on the air.
#
#   scripts/orbit/rehearse.sh [FOLDER]     keeps the run record in FOLDER, which must be new
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
source "$here/../lib/testbed.sh"

if (($# > 1)) || [[ ${1:-} == -* ]]; then
    echo "usage: $0 [FOLDER]" >&2
    exit 2
fi
[[ ! -e ${1:-} ]] || fail "$1 already exists; name a new folder"
need ansible-playbook:ansible-core curl:curl ip:iproute2 jq:jq sysctl:procps
enter_testbed "$@"
record=$(realpath -m "${1:-$scratch/record}")
export REHEARSAL_HOSTS=$scratch/hosts ANSIBLE_CONFIG=$here/ansible.cfg ANSIBLE_HOME=$scratch/ansible LC_ALL=C.UTF-8

# This script's own namespace is the console. rehearsal/inventory.yml gives the hosts their roles.
start_air
ip link add control up type bridge
ip address add 10.10.0.1/24 dev control
for number in {2..7}; do
    host=node$number
    add_host "$host"
    mkdir -p "$REHEARSAL_HOSTS/$host"
    ip link add "$host" master control up type veth peer name control netns "$host"
    ip -n "$host" address add "10.10.0.$number/24" dev control
    ip -n "$host" link set control up
    ((number == 7)) || plug "$host" "127.0.0.10$number"
done

play() {
    ansible-playbook --inventory "$here/rehearsal/inventory.yml" "$here/playbook.yml" "$@" </dev/null 2>&1 | cat >&2
}

hosts_are_idle() {
    [[ -z $(for host in node{2..7}; do ip netns pids "$host"; done) ]]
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

play -e "results='$record'" -e phase_seconds=4 || fail "the playbook failed"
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
check "each node's summary is beside the record" summaries_hold '.seconds > 0' L{1,2}-{tx,rx} interferer
check "no process is left on any host" hosts_are_idle

echo "Once more, with an interferer that refuses to start while both links are on the air." >&2
record=$scratch/failed
if play --tags run -e "results='$record' phase_seconds=1 interferer_flags=--channels=29"; then
    fail "the playbook passed over a task that failed"
fi
check "the failed run's record says that it broke off" holds '.complete == false and [.phases[].name] == ["clear"]'
check "its transmitters had been sending, and ended in good order" summaries_hold '.packets > 0' L{1,2}-tx
check "no process is left on any host" hosts_are_idle
stop_air
