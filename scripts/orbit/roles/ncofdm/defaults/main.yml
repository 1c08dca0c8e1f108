# A folder on the console with ncofdm, ncofdm-tx and ncofdm-rx, built against the nodes' libuhd.
# Without it, each node builds the checkout's last commit.
binaries: ""
build_packages: [build-essential, pkg-config, libclang-dev, libboost-dev, libboost-system-dev, ca-certificates, curl]
rust_version: "1.95.0"

# How long a node may take to answer after it was turned on.
boot_seconds: 600

# As for --radio. An inventory gives this, or radio_address for an N210.
radio: usrp:type=usrp2,addr={{ radio_address }}
# The port to a radio that has an addr=: a name, `auto` to find it, or `none` to leave the network as it is.
radio_interface: auto
# The node's own address there: by default .1 beside the radio.
radio_interface_address: "{{ radio_ip | regex_replace('[0-9]+$', '1') }}/24"
radio_mtu: ""

# What UHD asks for an N210.
sysctls:
  net.core.rmem_max: 50000000
  net.core.wmem_max: 1048576
# More keys for the node file, such as gain_db.
node_settings: {}

# How the nodes and the console reach the allocator.
allocator_address: "{{ hostvars[plan.allocator].ansible_host | default(plan.allocator) }}"
allocator_port: 7470
# On the console. It is made at random if it is missing.
token_file: "{{ playbook_dir }}/token"

run_name: paper-orbit
# How many links are dealt out, up to 8, if the inventory gives the hosts none.
link_count: 2
phase_seconds: 10
# What times a phase, on the console.
sleep_command: sleep
allocator_flags: --rates shannon --guard joint
# For every node, such as --sync inband.
node_flags: ""
transmitter_flags: --mcs qpsk-1/2
receiver_flags: ""
interferer_flags: --signal ofdm --channels 4-10
# On a radio that also sends a link, the interferer is this far above it, unless its flags have a --level.
# The paper's simulation has 33 dB against 22 dB.
shared_interferer_level_db: 11
# Should the console die, every process ends by itself after this long.
backstop_seconds: "{{ 3 * phase_seconds | float + 120 }}"
# A new folder on the console, for the run record.
results: "{{ playbook_dir }}/runs/{{ run_id }}"
