/** Installs the package as a stranger would, away from the checkout, and puts it to work from there. */
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { bash, needs, needsPrograms, run } from '../support/programs.js';
import { newSandbox, PROJECT } from '../support/sandbox.js';

const INSTALL_MS = 600_000;
const NPM_INSTALL = 'npm install --prefer-offline --no-audit --no-fund --loglevel error';

/** Each leaves the package installed in the current folder. `$1` is the checkout. */
const WAYS = {
  'its tarball, with no scripts run': `${NPM_INSTALL} --ignore-scripts "./$(npm pack --silent "$1" | tail -1)"`,
  'a git URL': `
    mkdir ../source; git -C "$1" ls-files -z --cached --others --exclude-standard | tar -C "$1" --null --ignore-failed-read -T - -c | tar -C ../source -x
    git -C ../source init -q; git -C ../source add -A; git -C ../source -c user.name=test -c user.email=test@localhost commit -qm test
    ${NPM_INSTALL} "git+file://$(realpath ../source)"`,
};

test.for(Object.entries(WAYS))(
  'installed from %s, it mounts, packs, records and backs up',
  { timeout: INSTALL_MS },
  async ([, install], context) => {
    needs(context, 'a package registry, which only CI is sure to have', process.env.CI !== undefined);
    needsPrograms(context, 'git', 'cc', 'bwrap');
    const sandbox = newSandbox();
    await sandbox.sh('mkdir app; echo {} > app/package.json');
    await run(bash(install, PROJECT), { cwd: sandbox.path('app'), timeoutMs: INSTALL_MS });
    const yore = join(sandbox.path('app'), 'node_modules/.bin/yore');
    const output = await sandbox.sh(`
    yore() { ${yore} "$@"; }
    export YORE_PASSPHRASE=words XDG_CACHE_HOME=$SANDBOX/cache
    yore mount notes > /dev/null; trap 'cd /; yore unmount $SANDBOX/notes > /dev/null' EXIT; cd notes
    seq 1000 > f; yore run -- sort -r -o f f; yore replay f; yore compact > /dev/null; tail -1 .versions/f/1
    yore remote add . ../remote > /dev/null; yore push > /dev/null; yore restore f --from ../remote --to - | tail -1`);
    expect(output).toBe('the same: f\n1000\n1');
    for (const [example, end] of [
      ['without-a-mount.js', 'restored: port = 80'],
      ['view-module.js', 'is right: true'],
    ])
      expect(await sandbox.sh(`cp ${PROJECT}/examples/${example} app/it.mjs; node app/it.mjs`)).toContain(end);
  },
);
