# Hosts that share one file system, as in a rehearsal, each have a node_root.
root: "{{ node_root | default('') }}"
config_folder: "{{ root }}/etc/ncofdm"
has_radio: "{{ group_names | intersect(['transmitters', 'receivers', 'interferer']) | length > 0 }}"
token: "{{ lookup('ansible.builtin.password', token_file, chars=['ascii_letters', 'digits'], length=32) }}"

# Every process of a run, transmitters first, which is the order in which they are stopped.
jobs: "{{ lookup('ansible.builtin.template', 'jobs.yml.j2') | from_yaml }}"
