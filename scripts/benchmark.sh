#!/usr/bin/env bash
# Installs what is needed, then runs the benchmarks of docs/performance.md.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
set_up benchmark

PYTHONPATH=$root/scripts exec python -m benchmarks "$@"
