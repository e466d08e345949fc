#!/usr/bin/env bash
# Lints the playbooks and the role.
set -euo pipefail
cd "$(dirname "$0")/../../ansible"
LC_ALL=C.UTF-8 ansible-lint --project-dir . </dev/null
