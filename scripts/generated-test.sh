#!/usr/bin/env bash
# scripts/generated-test.sh MINUTES [FIRST_SEED]: the generated tests, on one seed after another.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
set_up test
cd "$root"

end=$((SECONDS + 60 * ${1:?say for how many minutes})) seed=${2:-1} failed=()
while [ "$SECONDS" -lt "$end" ]; do
    echo "DSMD_SEED=$seed"
    DSMD_SEED=$seed OPENBLAS_NUM_THREADS=1 python -m pytest -q --tb=short tests/generated || failed+=("$seed")
    seed=$((seed + 1))
done
[ ${#failed[@]} = 0 ] || { echo "these seeds failed: ${failed[*]}"; exit 1; }
