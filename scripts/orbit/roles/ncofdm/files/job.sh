#!/usr/bin/env bash
# Starts a node's processes so that they outlive the connection, and stops them by their recorded ids.
#
#   job.sh start NAME RUN READY_TEXT COMMAND...    leaves NAME.json and NAME.log in the folder of RUN
#   job.sh restart NAME RUN READY_TEXT COMMAND...  the same, after stopping one that is running
#   job.sh signal NAME SIGNAL
#   job.sh stop NAME [SIGNAL]                      prints "stopped", "killed" or "not running"
#   job.sh stop-all
set -euo pipefail

# A node that has lost packets looks for the cause after it has closed its radio, which takes a busy host a while.
readonly JOBS=${NCOFDM_JOBS:-/var/lib/ncofdm} START_SECONDS=60 STOP_SECONDS=60

# A live process's id and start time. Ids are reused, but not this pair.
identity() {
    local stat
    read -ra stat 2>/dev/null <"/proc/$1/stat" && [[ ${stat[2]} != Z ]] && echo "$1 ${stat[21]}"
}

is_running() {
    local recorded
    read -r recorded 2>/dev/null <"$JOBS/$1.pid" && [[ $(identity "${recorded% *}") == "$recorded" ]]
}

start() {
    local name=$1 ready=$3
    if is_running "$name"; then
        echo "$name is still running from an earlier run"
        exit 1
    fi
    mkdir -p "$JOBS/$2"
    cd "$JOBS/$2"
    # An earlier log would say that it is ready.
    rm -f "$name.log"
    # It records itself before the command starts, so nothing transmits that could not be stopped.
    (identity "$BASHPID" >"$JOBS/$name.pid" && exec setsid "${@:4}") </dev/null >"$name.json" 2>"$name.log" &
    local pid=$!
    until grep -qs "$ready" "$name.log"; do
        if ! identity "$pid" >/dev/null || ((SECONDS > START_SECONDS)); then
            echo "$name did not start: $(tail -n 1 "$name.log")"
            exit 1
        fi
        sleep 0.1
    done
}

stop() {
    local name=$1 outcome="not running" deadline=$((SECONDS + STOP_SECONDS)) pid
    if is_running "$name"; then
        read -r pid _ <"$JOBS/$name.pid"
        kill -s "${2:-TERM}" "$pid" && outcome=stopped
        while is_running "$name"; do
            if ((SECONDS > deadline)); then
                kill -s KILL "$pid" && outcome=killed
                break
            fi
            sleep 0.1
        done
    fi
    rm -f "$JOBS/$name.pid"
    echo "$outcome"
}

restart() {
    stop "$1" >/dev/null
    start "$@"
}

signal() {
    local pid
    if ! is_running "$1"; then
        echo "$1 is not running"
        exit 1
    fi
    read -r pid _ <"$JOBS/$1.pid"
    kill -s "$2" "$pid"
}

case $1 in
start | restart | signal | stop) "$@" ;;
stop-all)
    shopt -s nullglob
    for record in "$JOBS"/*.pid; do stop "$(basename "$record" .pid)"; done
    ;;
*) exit 2 ;;
esac
