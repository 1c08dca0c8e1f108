# A folder on the console with ncofdm, ncofdm-tx and ncofdm-rx, built against the nodes' libuhd.
# Without it, each node builds the checkout's last commit.
binaries: ""
build_packages: [build-essential, pkg-config, libclang-dev, libboost-dev, libboost-system-dev, ca-certificates, curl]
rust_version: "1.95.0"

# What UHD asks for an N210.
sysctls:
  net.core.rmem_max: 50000000
  net.core.wmem_max: 1048576
# More keys for the node file, such as gain_db.
node_settings: {}

# How the nodes and the console reach the allocator.
allocator_address: "{{ hostvars[groups.allocator[0]].ansible_host | default(groups.allocator[0]) }}"
allocator_port: 7470
# On the console. It is made at random if it is missing.
token_file: "{{ playbook_dir }}/token"

run_name: paper-orbit
phase_seconds: 10
# What times a phase, on the console.
sleep_command: sleep
allocator_flags: --rates shannon --guard joint
transmitter_flags: --mcs qpsk-1/2
interferer_flags: --signal ofdm --channels 4-10
# Should the console die, every process ends by itself after this long.
backstop_seconds: "{{ 3 * phase_seconds | float + 120 }}"
# A new folder on the console, for the run record.
results: "{{ playbook_dir }}/runs/{{ run_id }}"
