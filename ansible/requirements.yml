---
collections:
  - name: freeipa.ansible_freeipa
    version: ">=1.9.0"
