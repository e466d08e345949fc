---
# A run that leaves out the service, and only writes files, restarts nothing.
- name: Restart gssproxy
  ansible.builtin.systemd:
    name: gssproxy
    state: restarted
  when: "'kith_service' not in ansible_skip_tags"

- name: Restart kith
  ansible.builtin.systemd:
    name: kith
    state: restarted
    daemon_reload: true
  when: "'kith_service' not in ansible_skip_tags"

- name: Reload Apache
  ansible.builtin.systemd:
    name: "{{ kith_apache_service }}"
    state: reloaded
  when: "'kith_service' not in ansible_skip_tags"
