# A sandbox of two nodes, each with a B210 on USB, such as sb5. Copy this to inventory.yml.
# The first node sends both links and the interferer, and the second hears both.
all:
  vars:
    ansible_user: root
    # Imaging gives a node a new host key.
    ansible_ssh_common_args: -o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null
    # It has no network interface. The node needs UHD's images, which uhd_images_downloader fetches.
    radio: usrp:type=b200
    # Check that you may transmit on this frequency. The gain is a first guess: a B210's runs to 76 dB and more.
    node_settings: { frequency_hz: 1500000000, gain_db: 40 }
  hosts:
    node1-1:
    node1-2:
