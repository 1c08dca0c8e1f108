# One task, so that Ansible's own delays do not stretch the phase. The token stays off the command lines.
- name: Run the phase {{ phase }}
  ansible.builtin.shell: |
    set -e
    tell() {
        sed 's/^/Authorization: Bearer /' {{ token_file | quote }} |
            curl --fail --silent --show-error --noproxy '*' --max-time 10 --output /dev/null \
                --header @- --request "$1" --data "$3" {{ api | quote }}/"$2"
    }
    tell PUT phase {{ {'name': phase} | to_json | quote }}
    {{ sleep_command }} {{ phase_seconds | quote }}
    tell DELETE phase ''
    tell PUT rules {{ {'reallocate': then_reallocate} | to_json | quote }}
