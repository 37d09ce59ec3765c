#!/usr/bin/env bash
# As root: runs the README's install command as the user nobody, in an ASCII locale, in a new clone.
# With an argument, it runs the tests as that user too. PYTHON must be one that all users can run.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
git clone --quiet "$root" "$scratch/clone"
python3 -m pip config list | sed -nE "s/^global\.([a-z-]+)='(.*)'/\1 = \2/; T; p" |
    cat <(echo "[global]") - >"$scratch/pip.conf"
chown -R nobody "$scratch"
cd "$scratch/clone"

as_user() {
    setpriv --reuid nobody --regid nogroup --clear-groups env HOME="$scratch" LC_ALL=C \
        PATH=/usr/bin:/bin PIP_CONFIG_FILE="$scratch/pip.conf" PIP_NO_CACHE_DIR=1 "$@"
}
as_user scripts/run.sh --output out
grep -q "Kernels: compiled" out/report.html
if [ $# -gt 0 ]; then as_user scripts/test.sh; fi
