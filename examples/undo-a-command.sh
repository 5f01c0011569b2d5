#!/usr/bin/env bash
# Runs a command that does more than was meant, and takes it back.
source "$(dirname "$0")/setup.bash"
mount_demo project

mkdir -p notes/2026
echo 'call the bank' > notes/todo.txt
echo 'a good year' > notes/2026/review.txt

echo; echo '# yore run makes the command a job, named run-1.'
yore run -- find notes -name '*.txt' -delete
find . -type f | wc -l

echo; echo '# Work goes on before the mistake is noticed.'
echo 'written afterwards' > notes/idea.txt
yore log --jobs

echo; echo '# Undo that job alone. Without yore run, this will do: yore undo --program find --since 5m'
yore undo run-1 --yes
cat notes/todo.txt notes/2026/review.txt notes/idea.txt
