---
# Installs or updates a whole cluster. docs/guides/ansible.md describes the inventory.
- name: Give the nodes their rights in FreeIPA
  ansible.builtin.import_playbook: playbooks/ipa_permissions.yml

- name: Install the nodes
  ansible.builtin.import_playbook: playbooks/nodes.yml
