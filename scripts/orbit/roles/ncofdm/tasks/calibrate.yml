# Only the radios' errors against each other matter, so the reference needs no measuring, whatever its other roles.
# A failure is raised only at the end: with any_errors_fatal, Ansible would skip the other hosts' `always`.

- name: Measure while the reference sends
  block:
    - name: Start the reference
      ansible.builtin.script: >-
        job.sh start reference calibration 'transmitting on' ncofdm calibrate --send --duration 120
      when: is_reference

    - name: Measure each radio
      ansible.builtin.command:
        argv: [ncofdm, calibrate, --calibration, none, --out, "{{ config_folder }}/calib"]
      when: has_radio and not is_reference
  rescue:
    - name: Note the failure
      ansible.builtin.set_fact: { calibration_failed: true }
  always:
    - name: Stop the reference
      ansible.builtin.script: job.sh stop reference
      when: is_reference

- name: Go on only if every radio is calibrated
  ansible.builtin.assert:
    that: [calibration_failed is undefined, ansible_play_hosts == ansible_play_hosts_all]
    quiet: true
  any_errors_fatal: true
