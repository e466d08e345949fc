---
- name: Apply the changes
  ansible.builtin.meta: flush_handlers

- name: Run gssproxy
  ansible.builtin.systemd:
    name: gssproxy
    state: started
    enabled: true
  when: kith_kind != 'static' and kith_gssproxy | bool

- name: Run Kith
  ansible.builtin.systemd:
    name: kith
    state: started
    enabled: true

# The next node is not touched until this one serves again.
- name: Wait until the node is ready
  ansible.builtin.uri:
    url: >-
      {{ 'http' if kith_kind == 'replica' else 'https' }}://{{ kith_listen | replace('0.0.0.0', '127.0.0.1') }}{{ kith_path }}/health/ready
    # The certificate names the host, and this asks the loopback address for nothing secret.
    validate_certs: false
    use_proxy: false
  register: kith_ready
  until: kith_ready.status == 200
  retries: 30
  delay: 2
