# A sandbox of two nodes, each with an N210, such as sb7. Copy this to inventory.yml.
# The first node sends both links and the interferer, and the second hears both.
all:
  vars:
    ansible_user: root
    # Imaging gives a node a new host key.
    ansible_ssh_common_args: -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null
    # The playbook finds the port that leads to it.
    radio: usrp:type=usrp2,addr=192.168.10.2
    # Check that you may transmit on this frequency. A sandbox's radios couple strongly even at no gain.
    node_settings: { frequency_hz: 1500000000, gain_db: 0 }
    # Halves the amplitude, as sb7's users do to stay clear of compression.
    transmitter_flags: --mcs qpsk-1/2 --level -6
  hosts:
    node1-1:
    node1-2:
