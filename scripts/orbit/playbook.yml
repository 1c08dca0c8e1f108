# The paper's experiment (Fig. 10) on testbed nodes. docs/orbit.md describes it.

- name: Map the roles onto the hosts
  hosts: all:localhost
  any_errors_fatal: true
  tags: [always, roles]
  tasks:
    - name: Plan
      ansible.builtin.import_role: { name: ncofdm, tasks_from: plan }

- name: Prepare the nodes
  hosts: ncofdm_nodes
  any_errors_fatal: true
  tasks:
    - name: Wait for the nodes to boot
      ansible.builtin.import_role: { name: ncofdm, tasks_from: boot }
      tags: [install, setup, check, calibrate, run]
    - name: Install
      ansible.builtin.import_role: { name: ncofdm, tasks_from: install }
      tags: install
    - name: Set up
      ansible.builtin.import_role: { name: ncofdm, tasks_from: setup }
      tags: setup
    - name: Hold each radio's interface
      ansible.builtin.import_role: { name: ncofdm, tasks_from: interface }
      tags: [setup, check, calibrate, run]
    - name: Check each radio
      ansible.builtin.import_role: { name: ncofdm, tasks_from: check }
      tags: [check, calibrate, run]

- name: Calibrate the other radios against the one that sends the interferer
  hosts: ncofdm_nodes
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
  hosts: ncofdm_nodes
  tags: [never, stop]
  tasks:
    - name: Stop every recorded process
      ansible.builtin.script: roles/ncofdm/files/job.sh stop-all
