# Three nodes of the grid, each with an X310. Copy this to inventory.yml, and put in the nodes that you reserved
# and their radios' addresses. Without `send`, `receive` and the groups, the playbook would deal out the roles.
all:
  vars:
    ansible_user: root
    # Imaging gives a node a new host key.
    ansible_ssh_common_args: -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null
    # An X310's factory address on its second port at 10 Gbit/s. Either of these can be set for each host.
    radio: usrp:type=x300,addr=192.168.40.2
    radio_mtu: 9000
    # The playbook finds the port. To name it instead:
    # radio_interface: DATA2
    sysctls: { net.core.rmem_max: 50000000, net.core.wmem_max: 33554432 }
    # Check that you may transmit on this frequency.
    node_settings: { frequency_hz: 1500000000 }
  hosts:
    node21-1: { send: [L1, L2] }
    node21-2: { receive: [L1, L2] }
  children:
    interferer:
      hosts:
        node21-3:
