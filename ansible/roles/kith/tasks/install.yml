---
- name: Install the package
  when: kith_package | length > 0
  vars:
    kith_package_copy: /var/cache/{{ kith_package | basename }}
  block:
    - name: Copy the package
      ansible.builtin.copy:
        src: "{{ kith_package }}"
        dest: "{{ kith_package_copy }}"
        mode: "0644"

    - name: Install it with apt
      ansible.builtin.apt:
        deb: "{{ kith_package_copy }}"
      when: ansible_facts['os_family'] == 'Debian'
      notify: Restart kith

    - name: Install it with dnf
      ansible.builtin.dnf:
        name: "{{ kith_package_copy }}"
        # It comes from the controller, not from a repository.
        disable_gpg_check: true
      when: ansible_facts['os_family'] != 'Debian'
      notify: Restart kith

- name: Install without a package
  when: kith_package | length == 0
  block:
    - name: Build on the controller
      ansible.builtin.command:
        cmd: cargo build --release --locked --features kerberos
        chdir: "{{ kith_source_dir }}"
      register: kith_build
      changed_when: "'Compiling' in kith_build.stderr"
      when: kith_binary_dir | length == 0
      delegate_to: localhost
      become: false

    - name: Install the Kerberos library
      ansible.builtin.package:
        name: "{{ 'libgssapi-krb5-2' if ansible_facts['os_family'] == 'Debian' else 'krb5-libs' }}"

    - name: Create the group
      ansible.builtin.group:
        name: "{{ kith_group }}"
        system: true

    - name: Create the user
      ansible.builtin.user:
        name: "{{ kith_user }}"
        group: "{{ kith_group }}"
        system: true
        home: "{{ kith_state_dir }}"
        create_home: false
        shell: /usr/sbin/nologin

    - name: Copy the programs
      ansible.builtin.copy:
        src: "{{ kith_binary_dir or kith_source_dir ~ '/target/release' }}/{{ item }}"
        dest: /usr/bin/{{ item }}
        mode: "0755"
      loop: [kith, kithctl]
      notify: Restart kith

    - name: Copy the systemd unit
      ansible.builtin.copy:
        src: "{{ kith_source_dir }}/contrib/systemd/kith.service"
        dest: /etc/systemd/system/kith.service
        mode: "0644"
      notify: Restart kith

- name: Install gssproxy
  ansible.builtin.package:
    name: gssproxy
  when: kith_kind != 'static' and kith_gssproxy | bool
