#!/usr/bin/env bash
# Runs a command that does more than was meant, and takes it back.
source "$(dirname "$0")/setup.bash"
mount_demo project

mkdir -p notes/2026
echo 'call the bank' > notes/todo.txt
echo 'a good year' > notes/2026/review.txt

echo; echo '# yore run tags the moment before the command.'
yore run -- find notes -name '*.txt' -delete
find . -type f | wc -l

echo; echo '# Go back to that tag. Without yore run, a time will do, as in --at 1m.'
yore restore . --at run-1
cat notes/todo.txt notes/2026/review.txt
