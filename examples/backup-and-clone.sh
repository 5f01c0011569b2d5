#!/usr/bin/env bash
# Backs a volume up to a folder, loses the original, and gets all of it back.
source "$(dirname "$0")/setup.bash"
mount_demo laptop
export YORE_PASSPHRASE='only for this example'

echo 'first draft' > letter.txt
echo 'second draft' > letter.txt

echo; echo '# Back up. s3://bucket/prefix works the same way.'
yore remote add . "$demo/backup"
yore push

echo; echo '# Lose the laptop.'
cd "$demo"
yore unmount laptop
rm -r laptop-store

echo; echo '# Clone. The history comes too.'
yore clone backup desktop --store desktop-store
cat desktop/.versions/letter.txt/*
