---
# A cluster without FreeIPA. Give kith_join_secret and kith_admin_password from a vault.
kith_static:
  vars:
    kith_issuer: https://idp.example.com
    # Files on the controller. Each certificate names its node and the issuer's host.
    kith_tls_cert: "{{ inventory_dir }}/tls/{{ inventory_hostname }}.pem"
    kith_tls_key: "{{ inventory_dir }}/tls/{{ inventory_hostname }}.key"
    kith_tls_ca: "{{ inventory_dir }}/tls/ca.pem"
  hosts:
    node1.example.com:
    node2.example.com:
    node3.example.com:
