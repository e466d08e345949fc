---
# What FreeIPA must grant to each node's HTTP/ principal.
- name: Grant Kith's privileges
  hosts: ipa_nodes[0:0]
  become: true
  gather_facts: false
  vars:
    kith_replicas: "{{ groups['ipa_nodes'] }}"
    kith_others: "{{ groups['kith_standalone'] | default([]) }}"
    kith_other_services: "{{ kith_others | map('regex_replace', '^', 'HTTP/') | list }}"
    kith_replica_services: "{{ kith_replicas | map('regex_replace', '^', 'HTTP/') | list }}"
  # Without ipaadmin_password, the modules use the Kerberos ticket of root on this replica.
  tasks:
    - name: Create the services of standalone nodes
      freeipa.ansible_freeipa.ipaservice:
        ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
        name: "{{ item }}"
      loop: "{{ kith_other_services }}"

    # A replica's service lacks this too. With it, whoever holds the key can act as any user in LDAP.
    - name: Let the nodes act for users
      freeipa.ansible_freeipa.ipaservice:
        ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
        name: "{{ item }}"
        ok_to_auth_as_delegate: true
      loop: "{{ kith_replica_services + kith_other_services }}"
      when: kith_act_for_users | default(true) | bool

    - name: Create the permission to read how users sign in
      freeipa.ansible_freeipa.ipapermission:
        ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
        name: Kith - Read User IdP Links
        object_type: user
        right: [read, search, compare]
        attrs: [ipauserauthtype, ipaidpconfiglink, ipaidpsub]

    - name: Create the privileges
      freeipa.ansible_freeipa.ipaprivilege:
        ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
        name: "{{ item.key }}"
        permission: "{{ item.value }}"
      loop: "{{ kith_privileges | dict2items }}"
      vars:
        kith_privileges:
          Kith Topology Read:
            - "System: Read Topology Segments"
          Kith IdP Read:
            - "System: Read External IdP server"
            - "System: Read External IdP server client secret"
            - Kith - Read User IdP Links
            - "System: Read User Kerberos Login Attributes"

    - name: Create the role
      freeipa.ansible_freeipa.iparole:
        ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
        name: Kith Services
        description: Nodes of the Kith OpenID Connect provider
        privilege: [Kith Topology Read, Kith IdP Read]

    - name: Give the role to the nodes
      freeipa.ansible_freeipa.iparole:
        ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
        name: Kith Services
        service: "{{ kith_replica_services + kith_other_services }}"
        action: member

    # The replicas' own HTTP/ principals are in FreeIPA's rule ipa-http-delegation already.
    - name: Let standalone nodes reach the replicas on behalf of users
      when: kith_others | length > 0 and kith_act_for_users | default(true) | bool
      block:
        - name: Create the delegation target
          freeipa.ansible_freeipa.ipaservicedelegationtarget:
            ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
            name: kith-delegation-targets

        - name: Put the replicas in the target
          freeipa.ansible_freeipa.ipaservicedelegationtarget:
            ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
            name: kith-delegation-targets
            principal: "{{ ['HTTP', 'ldap'] | product(kith_replicas) | map('join', '/') | list }}"
            action: member

        - name: Create the delegation rule
          freeipa.ansible_freeipa.ipaservicedelegationrule:
            ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
            name: kith-delegation

        - name: Put the standalone nodes and the target in the rule
          freeipa.ansible_freeipa.ipaservicedelegationrule:
            ipaadmin_password: "{{ ipaadmin_password | default(omit) }}"
            name: kith-delegation
            principal: "{{ kith_other_services }}"
            target: [kith-delegation-targets]
            action: member

# Indexes do not replicate, and the collection has no module for them.
- name: Index the links to external providers
  hosts: ipa_nodes
  become: true
  gather_facts: false
  tasks:
    - name: Install the description of the indexes
      ansible.builtin.copy:
        src: kith-indexes.update
        dest: /etc/ipa/90-kith-indexes.update
        mode: "0644"

    - name: Create and build the indexes that are missing
      ansible.builtin.command: ipa-ldap-updater /etc/ipa/90-kith-indexes.update
      register: kith_indexes
      changed_when: "'no data were modified' not in kith_indexes.stdout + kith_indexes.stderr"
