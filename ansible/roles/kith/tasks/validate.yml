---
- name: Require what a FreeIPA node needs
  ansible.builtin.assert:
    that:
      - kith_ipa_realm | length > 0
      - kith_ipa_uris | length > 0
      - kith_kind != 'replica' or kith_gssproxy | bool
    fail_msg: Set kith_ipa_realm, list the replicas in ipa_nodes, and leave kith_gssproxy on for them.
    quiet: true
  when: kith_kind != 'static'

- name: Require what a static node needs
  ansible.builtin.assert:
    that:
      - kith_join_secret | length > 0
      - kith_tls_cert | length > 0
      - kith_tls_key | length > 0
    fail_msg: Set kith_join_secret (make one with `openssl rand -hex 32`), kith_tls_cert and kith_tls_key.
    quiet: true
  when: kith_kind == 'static'
