# The paper's five N210s, each on a node of its own. Copy this to inventory.yml and name the nodes that you reserved.
# roles/ncofdm/defaults/main.yml lists what else can be set.
all:
  vars:
    ansible_user: root
    # Imaging gives a node a new host key.
    ansible_ssh_common_args: -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null
    # The node's port to its N210. It can be set for each host. Without it, the playbook finds the port.
    radio_interface: enp4s0
    radio_interface_address: 192.168.10.1/24
    radio_address: 192.168.10.2
    # Keys for the node files. Check that you may transmit on this frequency.
    node_settings: { frequency_hz: 1500000000 }
  children:
    transmitters:
      hosts:
        node1-1: { link: L1 }
        node2-1: { link: L2 }
    receivers:
      hosts:
        node1-2: { link: L1 }
        node2-2: { link: L2 }
    interferer:
      hosts:
        node3-1:
    # It needs no radio, and may be one of the nodes above.
    allocator:
      hosts:
        node3-2:
