---
# Hosts are named by their FQDN, which is also their node id and the host in their principal.
all:
  vars:
    kith_ipa_realm: EXAMPLE.COM
    # One issuer for all, behind a balancer. Unset, each node is https://<its name>/idp.
    # kith_issuer: https://sso.example.com/idp
  children:
    # FreeIPA replicas. Kith runs behind their Apache.
    ipa_nodes:
      hosts:
        ipa1.example.com:
        ipa2.example.com:
        ipa3.example.com:
    # Enrolled hosts that are not replicas.
    kith_standalone:
      hosts:
        idp.example.com:
