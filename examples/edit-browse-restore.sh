#!/usr/bin/env bash
# Mounts a temporary folder, spoils a file, looks through its history and brings it back.
source "$(dirname "$0")/setup.bash"
mount_demo recipes

echo; echo '# Edit, with any program. Each save is a version.'
printf '%s\n' '500 g flour' '350 g water' > bread.txt
echo '10 g salt' >> bread.txt
sed -i 's/10 g salt/100 g salt/' bread.txt
yore log bread.txt

echo; echo '# Browse. Versions are ordinary, read-only files.'
ls .versions/bread.txt/
diff .versions/bread.txt/previous bread.txt || true

echo; echo '# Restore with cp. That is a save too, so nothing is lost.'
cp .versions/bread.txt/2 bread.txt
cat bread.txt

echo; echo '# A deleted file keeps its history.'
rm bread.txt
yore log --names
cp .versions/bread.txt/latest bread.txt
cat bread.txt
echo
