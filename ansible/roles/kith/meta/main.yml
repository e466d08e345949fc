---
galaxy_info:
  role_name: kith
  namespace: kith
  author: The Kith project
  description: Installs and configures one node of the Kith OpenID Connect provider
  license: Apache-2.0
  min_ansible_version: "2.14"
  platforms:
    - name: Debian
    - name: EL
    - name: Fedora
dependencies: []
