---
- name: Look for the keytab
  ansible.builtin.stat:
    path: "{{ kith_keytab }}"
  register: kith_keytab_file

# Never on a replica: fetching a keytab makes a new key, and would lock out FreeIPA's own web server.
- name: Fetch the keytab, with the host's own credentials
  when: not kith_keytab_file.stat.exists
  environment:
    KRB5CCNAME: FILE:/run/kith-install.ccache
  block:
    - name: Get a ticket for the host
      ansible.builtin.command:
        argv: [kinit, -k, "host/{{ inventory_hostname }}"]
      changed_when: false

    - name: Fetch the keytab
      ansible.builtin.command:
        argv: [ipa-getkeytab, --principal, "HTTP/{{ inventory_hostname }}", --keytab, "{{ kith_keytab }}"]
        creates: "{{ kith_keytab }}"
      notify: Restart kith
  always:
    - name: Destroy the ticket
      ansible.builtin.command: kdestroy -q
      changed_when: false

- name: Keep the keytab to its one reader
  ansible.builtin.file:
    path: "{{ kith_keytab }}"
    owner: "{{ 'root' if kith_gssproxy | bool else kith_user }}"
    mode: "0600"
  when: not ansible_check_mode

- name: Have certmonger get and renew the certificate
  when: kith_tls_cert | length == 0
  block:
    - name: Run certmonger
      ansible.builtin.systemd:
        name: certmonger
        state: started
        enabled: true

    - name: Create a folder that SELinux lets certmonger write to
      ansible.builtin.file:
        path: "{{ kith_certmonger_dir }}"
        state: directory
        group: "{{ kith_group }}"
        mode: "0750"

    - name: Request the certificate
      ansible.builtin.command:
        argv:
          - ipa-getcert
          - request
          - --wait
          - --principal=HTTP/{{ inventory_hostname }}
          - --dns={{ inventory_hostname }}
          - --certfile={{ kith_certmonger_dir }}/node.pem
          - --keyfile={{ kith_certmonger_dir }}/node.key
          - --cert-owner={{ kith_user }}
          - --key-owner={{ kith_user }}
          - --after-command=systemctl try-reload-or-restart kith
        creates: "{{ kith_certmonger_dir }}/node.pem"
