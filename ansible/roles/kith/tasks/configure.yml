---
- name: Create the configuration folder
  ansible.builtin.file:
    path: "{{ kith_config_dir }}"
    state: directory
    owner: "{{ kith_config_owner }}"
    group: "{{ kith_group }}"
    mode: "0750"

- name: Write the secrets
  ansible.builtin.copy:
    content: "{{ item.value }}"
    dest: "{{ kith_config_dir }}/{{ item.key }}"
    owner: "{{ kith_config_owner }}"
    group: "{{ kith_group }}"
    mode: "0640"
  loop: "{{ {'admin-password': kith_admin_password, 'join-secret': kith_join_secret} | dict2items | selectattr('value') | list }}"
  no_log: true
  notify: Restart kith

- name: Copy the certificates
  ansible.builtin.copy:
    src: "{{ item.value }}"
    dest: "{{ kith_config_dir }}/{{ item.key }}"
    owner: "{{ kith_config_owner }}"
    group: "{{ kith_group }}"
    mode: "0640"
  loop: "{{ {'node.pem': kith_tls_cert, 'node.key': kith_tls_key, 'ca.pem': kith_tls_ca} | dict2items | selectattr('value') | list }}"
  diff: false
  notify: Restart kith

- name: Write the settings
  ansible.builtin.template:
    src: "{{ item }}.j2"
    dest: "{{ kith_config_dir }}/{{ item }}"
    owner: "{{ kith_config_owner }}"
    group: "{{ kith_group }}"
    mode: "0640"
  loop: [config.toml, environment]
  notify: Restart kith

- name: Let Kith use the HTTP key through gssproxy
  ansible.builtin.template:
    src: gssproxy.conf.j2
    dest: "{{ kith_gssproxy_dir }}/20-kith.conf"
    mode: "0600"
  when: kith_kind != 'static' and kith_gssproxy | bool
  notify: Restart gssproxy

- name: Serve Kith through FreeIPA's Apache
  ansible.builtin.template:
    src: apache.conf.j2
    dest: "{{ kith_apache_dir }}/kith.conf"
    mode: "0644"
  when: kith_kind == 'replica'
  notify: Reload Apache
