# The binaries link libuhd dynamically, and it must match the N210's firmware, so the node's own is used.

- name: Look for libuhd and Rust
  ansible.builtin.shell: |
    pkg-config --exists uhd || test -e /usr/local/include/uhd.h || echo no libuhd
    PATH="$HOME/.cargo/bin:$PATH" rustc --version || echo rustc 0
  register: found
  changed_when: false

- name: Install the packages
  ansible.builtin.apt:
    name: "{{ build_packages + (['libuhd-dev'] if 'no libuhd' in found.stdout_lines else []) }}"
    update_cache: true
    cache_valid_time: 3600

- name: Install Rust
  ansible.builtin.shell:
    cmd: |
      set -o pipefail
      curl --proto '=https' --fail --silent --show-error https://sh.rustup.rs |
        sh -s -- -y --no-modify-path --profile minimal --default-toolchain {{ rust_version | quote }}
    executable: /bin/bash
  when: found.stdout_lines[-1].split()[1] is version(rust_version, '<')

- name: Pack the last commit
  ansible.builtin.shell:
    cmd: mkdir -p target && git archive --prefix ncofdm/ --output target/ncofdm.tar HEAD
    chdir: "{{ playbook_dir }}/../.."
  delegate_to: localhost
  run_once: true

- name: Unpack it
  ansible.builtin.unarchive:
    src: "{{ playbook_dir }}/../../target/ncofdm.tar"
    dest: "{{ root }}/usr/src"
    # Cargo goes by time, and a commit can be older than the last build.
    extra_opts: [--touch]

- name: Build and install
  ansible.builtin.shell:
    cmd: >-
      PATH="$HOME/.cargo/bin:$PATH"
      cargo install --locked --force --features usrp --path . --root {{ root | quote }}/usr/local
    chdir: "{{ root }}/usr/src/ncofdm"
