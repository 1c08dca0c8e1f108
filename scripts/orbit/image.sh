#!/usr/bin/env bash
# Loads a disk image on reserved ORBIT nodes and turns them on. Run it on the domain's console.
# UNTRIED: it follows public course material, and has never run on ORBIT.
#
#   scripts/orbit/image.sh node1-1,node1-2,... [IMAGE]     baseline-sdr.ndz by default
set -euo pipefail

if (($# < 1 || $# > 2)) || [[ $1 == -* ]]; then
    echo "usage: $0 NODE,NODE,... [IMAGE]    (this erases the nodes' disks)" >&2
    exit 2
fi
if ! command -v omf >/dev/null; then
    echo "error: omf is missing; run this on the console of the domain that you reserved" >&2
    exit 1
fi

omf load -i "${2:-baseline-sdr.ndz}" -t "$1"
# Older consoles know only the second spelling.
omf tell on -t "$1" || omf tell -a on -t "$1"
