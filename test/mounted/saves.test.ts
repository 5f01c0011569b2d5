/** What makes a version. */
import { describeScenarios } from '../support/scenarios.js';

describeScenarios({
  'many writes through one descriptor are one version': {
    act: '{ printf red; printf ,green; printf ,blue; } > colours',
    see: { 'saves colours': 'red,green,blue' },
  },
  'the version waits for the last of two writers': {
    act: `printf base > list
          exec 3>> list 4>> list
          printf +a >&3; exec 3>&-
          printf +b >&4; exec 4>&-`,
    see: { 'saves list': 'base|base+a+b' },
  },
  'a reader does not hold a version back': {
    act: `printf old > page; exec 3< page; printf new > page
          saves page > seen`,
    see: { 'cat seen': 'old|new' },
  },
  'bytes equal to the newest version make none, but going back to older bytes does': {
    act: 'for state in on on off off on; do printf $state > switch; done',
    see: { 'saves switch': 'on|off|on' },
  },
  'overwriting part of a file with what it holds makes no version': {
    act: 'printf abcdef > word; printf cd | dd of=word bs=1 seek=2 conv=notrunc status=none',
    see: { 'saves word': 'abcdef' },
  },
  'opening for writing and changing attributes make no version': {
    act: 'printf kept > file; : >> file; chmod 600 file; touch -d 2001-02-03 file',
    see: { 'saves file': 'kept' },
  },
  'truncating is a save, with or without a descriptor': {
    programs: ['python3'],
    act: `printf 123456 > digits; truncate -s 4 digits; python3 -c 'import os; os.truncate("digits", 2)'`,
    see: { 'saves digits': '123456|1234|12' },
  },
  'history goes on when a file is deleted and made again': {
    act: 'printf spring > season; rm season; printf summer > season',
    see: { 'saves season': 'spring|summer', 'ls .versions/season | cut -c1-6 | paste -sd,': '000001,000002' },
  },
  'history goes on when its folder is deleted and made again': {
    act: `mkdir -p out/js; printf first > out/js/app; rm -r out
          mkdir -p out/js; printf second > out/js/app`,
    see: { 'saves out/js/app': 'first|second' },
  },
  'a rename onto a new name carries the history, and the old name keeps its own': {
    act: `printf rough > draft; printf tidy > draft; mkdir done
          mv draft done/essay; printf final > done/essay`,
    see: { 'saves done/essay': 'rough|tidy|final', 'saves draft': 'rough|tidy' },
  },
  'after such a rename the two histories go separate ways': {
    act: `printf mon > app.log; printf tue > app.log; mv app.log app.log.1
          printf wed > app.log; printf closed > app.log.1`,
    see: { 'saves app.log': 'mon|tue|wed', 'saves app.log.1': 'mon|tue|closed' },
  },
  'a rename onto a name with a history adds one version, even if that file is gone': {
    act: `printf live1 > live; rm live
          for n in 1 2 3; do printf next$n > next; done; mv next live`,
    see: { 'saves live': 'live1|next3', 'saves next': 'next1|next2|next3' },
  },
  'a moved folder takes the histories inside it along': {
    act: `mkdir -p inbox/job archive; printf quote > inbox/job/bill; printf paid > inbox/job/bill
          mv inbox/job archive/2020`,
    see: { 'saves archive/2020/bill': 'quote|paid' },
  },
  'a hard link starts its own history, and later saves reach every name': {
    kernelOnly: true,
    act: `printf v1 > left; printf v2 > left; ln left right
          printf v3 > right; rm left; printf v4 > right`,
    see: { 'saves left': 'v1|v2|v3', 'saves right': 'v2|v3|v4' },
  },
  'temporary names leave no clutter, even when used again and again': {
    act: 'for n in 1 2 3; do printf $n > state.part; mv state.part state; done',
    see: { 'saves state': '1|2|3', 'names .versions': 'state' },
  },
  'a temporary name that becomes an ordinary file is listed, with its past': {
    act: 'printf passing > spare; mv spare target; printf staying > spare',
    see: { 'names .versions': 'spare target', 'saves spare': 'passing|staying' },
  },
  'a file saved once and deleted is not taken for a temporary one': {
    act: 'printf precious > once; rm once',
    see: { 'names .versions': 'once', 'saves once': 'precious' },
  },
  "editors' scratch files work as files, but have no history": {
    act: `for name in .memo.swp 'memo~' '#memo#' '.~lock.memo#' memo___jb_tmp___ memo; do
            printf one > "$name"; printf two > "$name"
          done`,
    see: { 'names .versions': 'memo', 'cat .memo.swp memo~': 'twotwo' },
  },
  'other hidden and generated files do have a history': {
    act: 'for name in .env main.o notes.bak; do printf x > $name; done',
    see: { 'names .versions': '.env main.o notes.bak' },
  },
  'a vim session with swap and backup files makes one version for each :w': {
    programs: ['vim'],
    act: `echo cat > pet
          vim -u NONE -i NONE -N -es -c 'set updatecount=1 backup backupskip=' \\
            -c s/cat/dog/ -c w -c s/dog/fish/ -c wq pet`,
    see: { 'saves pet': 'cat|dog|fish', 'names .versions': 'pet' },
  },
  'rsync, which writes aside and renames, continues a history': {
    programs: ['rsync'],
    act: 'for text in short longer; do printf $text > "$SANDBOX/page"; rsync "$SANDBOX/page" page; done',
    see: { 'saves page': 'short|longer', 'names .versions': 'page' },
  },
  'switching git branches makes versions': {
    programs: ['git'],
    act: `export GIT_CONFIG_GLOBAL=/dev/null EMAIL=test@example.com GIT_{AUTHOR,COMMITTER}_NAME=Test
          git init -qb trunk; printf trunk > file; git add file; git commit -qm trunk
          git switch -qc topic; printf topic > file; git commit -qam topic; git switch -q trunk`,
    see: { 'saves file': 'trunk|topic|trunk' },
  },
  'a history longer than a cluster reads back whole': {
    act: 'for n in $(seq 90); do seq $n 400 > numbers; done',
    see: { 'cat .versions/numbers/* | cmp - <(for n in $(seq 90); do seq $n 400; done) && echo same': 'same' },
  },
});
