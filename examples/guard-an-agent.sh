#!/usr/bin/env bash
# Runs a coding agent, or any other command, as one job. Then shows what it changed, and offers to undo that alone.
#
#   guard-an-agent.sh COMMAND...   in a folder of a mounted volume
#   guard-an-agent.sh              a demonstration, in a temporary volume
source "$(dirname "$0")/setup.bash"

runs() { yore log --jobs | awk '$1 ~ /^run-[0-9]+$/ { print $1 }'; }

guard() {
  local earlier job answer status=0
  earlier=$(runs)
  # Nothing is traced, so the agent runs at full speed, with its terminal and the network.
  yore run --no-record --quiet -- "$@" || status=$?
  job=$(runs | grep -vxF "$earlier" | sort -V | sed -n 1p || true)
  if [[ -z $job ]]; then echo 'It changed nothing in this folder.'; return $status; fi

  echo; echo "# What it changed, shown as what an undo of $job would do."
  # This exits with 1 if a later change collides with the agent's. An undo leaves such a file as it is.
  yore undo "$job" --dry-run || true
  read -rp 'Undo it? [y/N] ' answer || true
  if [[ $answer == [yY]* ]]; then yore undo "$job" --yes; else echo "Kept. To undo it later: yore undo $job"; fi
  return $status
}

if (($# > 0)); then guard "$@"; exit; fi

mount_demo project
mkdir tests
printf '%s\n' 'port = 80' 'workers = 4' 'timeout = 30' 'retries = 3' 'log = info' > settings.ini
echo 'assert(login())' > tests/login.js
echo 'serve()' > server.js

# A stand-in for an agent that was asked to make the tests pass. It pauses while you edit a file that it has changed.
mkfifo "$demo/agent-paused" "$demo/you-saved"
exec 3<> "$demo/agent-paused" 4<> "$demo/you-saved"
agent='sed -i "s/port = 80/port = 0/" settings.ini; rm -r tests
  echo >&3; read -r <&4
  mv server.js server.old.js; echo "All tests pass." > REPORT.md'
{
  read -rt 120 <&3
  sed -i 's/log = info/log = debug/' settings.ini
  echo 'ask about the port' > todo.txt
  echo >&4
} &
guard bash -c "$agent" <<< y

echo; echo "# The agent's changes are gone, and yours have stayed."
find . -type f | LC_ALL=C sort
cat settings.ini
