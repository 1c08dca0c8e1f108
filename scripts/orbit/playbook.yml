# The paper's experiment (Fig. 10) on testbed nodes. docs/orbit.md describes it.

- name: Prepare the nodes
  hosts: transmitters:receivers:interferer:allocator
  any_errors_fatal: true
  tasks:
    - name: Install
      ansible.builtin.import_role: { name: ncofdm, tasks_from: install }
      tags: install
    - name: Set up
      ansible.builtin.import_role: { name: ncofdm, tasks_from: setup }
      tags: setup

- name: Calibrate the links' radios against the interferer's
  hosts: transmitters:receivers:interferer
  tags: calibrate
  tasks:
    - name: Calibrate
      ansible.builtin.import_role: { name: ncofdm, tasks_from: calibrate }

# The console conducts, so that a failure on any node leads to the one `always` that stops them all.
- name: Run the experiment
  hosts: localhost
  tasks:
    - name: Run
      ansible.builtin.import_role: { name: ncofdm, tasks_from: run }
      tags: run

- name: Stop what an interrupted run left behind
  hosts: transmitters:receivers:interferer:allocator
  tags: [never, stop]
  tasks:
    - name: Stop every recorded process
      ansible.builtin.script: roles/ncofdm/files/job.sh stop-all
