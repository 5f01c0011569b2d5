# What the examples share: the yore command, and a temporary folder that goes at the end.
# Build first (npm run build), or have yore on the PATH.
set -euo pipefail

built=$(dirname "$(realpath "${BASH_SOURCE[0]}")")/../dist/cli/main.js
if [[ -f $built ]]; then yore() { node "$built" "$@"; }; fi

demo=$(mktemp -d)
clean_up() {
  cd /
  for folder in "$demo"/*; do
    if mountpoint -q "$folder"; then yore unmount "$folder"; fi
  done
  rm -r "$demo"
}
trap clean_up EXIT

# Mounts a new volume, and goes into it.
mount_demo() {
  yore mount "$demo/$1" --store "$demo/$1-store"
  cd "$demo/$1"
}
