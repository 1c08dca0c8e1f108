# How the console reaches the hosts of every rehearsal.
ansible_ssh_executable: "{{ playbook_dir }}/rehearsal/ssh"
ansible_ssh_args: ""
ansible_ssh_transfer_method: piped
ansible_ssh_use_tty: false
ansible_remote_tmp: "{{ lookup('env', 'REHEARSAL_HOSTS') }}/tmp"
node_root: "{{ lookup('env', 'REHEARSAL_HOSTS') }}/{{ inventory_hostname }}"
token_file: "{{ lookup('env', 'REHEARSAL_HOSTS') }}/token"
binaries: "{{ lookup('env', 'NCOFDM_BIN') }}"
# The air falls far behind the clock on a busy machine.
backstop_seconds: 600
