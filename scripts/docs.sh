#!/usr/bin/env bash
# Builds the manual into site/. A broken link or any other warning fails the build.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"
set_up docs
cd "$root"

NO_MKDOCS_2_WARNING=1 mkdocs build --strict
echo "open $root/site/index.html"
