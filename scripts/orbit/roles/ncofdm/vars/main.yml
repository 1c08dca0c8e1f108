# Hosts that share one file system, as in a rehearsal, each have a node_root.
root: "{{ node_root | default('') }}"
config_folder: "{{ root }}/etc/ncofdm"
has_radio: "{{ inventory_hostname in plan.radios }}"
own_links: "{{ plan.radios.get(inventory_hostname, {'send': [], 'receive': []}) }}"
is_reference: "{{ inventory_hostname == plan.interferer }}"
# Empty for a radio on USB.
radio_ip: "{{ radio | regex_findall('[:,]addr=([^,]+)') | join }}"
token: "{{ lookup('ansible.builtin.password', token_file, chars=['ascii_letters', 'digits'], length=32) }}"

# Every process of a run, transmitters first, which is the order in which they are stopped.
jobs: "{{ lookup('ansible.builtin.template', 'jobs.yml.j2') | from_yaml }}"
