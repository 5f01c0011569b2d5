/** A real Ceph for the tests: one monitor, one OSD in memory and the S3 gateway, all on loopback. */
import { type ChildProcess, spawn } from 'node:child_process';
import { createHash, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, existsSync, openSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { AwsClient } from 'aws4fetch';
import { messageOf } from '../../src/errors.js';
import { run } from './programs.js';
import { NO_SETTINGS } from './s3-imitations.js';

const HOST = '127.0.0.1';
const [KEY_ID, SECRET, REGION] = ['yore-test-key', 'yore-test-secret', 'us-east-1'];
const PROGRAMS = ['ceph', 'ceph-mon', 'ceph-osd', 'monmaptool', 'radosgw', 'radosgw-admin', 'setpriv'];
const GATEWAY_WAIT_MS = 60_000;
const LOCK_RULE =
  '<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>' +
  '<Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule></ObjectLockConfiguration>';

export const hasCeph = PROGRAMS.every((program) =>
  (process.env.PATH ?? '').split(delimiter).some((folder) => existsSync(join(folder, program))),
);

export interface Ceph {
  /** Every AWS variable that yore reads, so that none of the developer's own shows through. */
  env: Record<string, string>;
  /** Makes an empty bucket, and returns its `s3://` URL. */
  newBucket(): Promise<string>;
  /** The same, with Object Lock keeping each version of an object for a day. */
  newLockedBucket(): Promise<string>;
  stop(): Promise<void>;
}

/** They are held together, so that they differ. */
export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, HOST));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

function configuration(folder: string, id: string, monitor: string, gatewayPort: number): string {
  const settings = {
    fsid: id,
    mon_host: monitor,
    // The OSD finds free ports of its own at these addresses.
    public_addr: HOST,
    cluster_addr: HOST,
    // Without tcp_nodelay, each small answer waits 40 ms for an acknowledgement.
    rgw_frontends: `beast endpoint=${HOST}:${gatewayPort} tcp_nodelay=1`,

    auth_client_required: 'none',
    auth_cluster_required: 'none',
    auth_service_required: 'none',
    // The secure mode needs the authentication that is turned off above.
    ms_mon_client_mode: 'crc',

    // With one OSD there is one copy, and each placement group only slows the start.
    osd_objectstore: 'memstore',
    memstore_device_bytes: 4 * 1024 ** 3,
    osd_crush_chooseleaf_type: 0,
    osd_pool_default_size: 1,
    osd_pool_default_pg_num: 1,
    osd_pool_default_pgp_num: 1,
    // By default the monitor will not run on a disk that is 95% full.
    mon_data_avail_crit: 0,

    mon_data: join(folder, 'mon'),
    osd_data: join(folder, 'osd'),
    rgw_data: join(folder, 'rgw'),
    run_dir: folder,
    crash_dir: folder,
    log_file: join(folder, '$name.log'),
    mon_cluster_log_file: join(folder, 'cluster.log'),
  };
  return ['[global]', ...Object.entries(settings).map(([name, value]) => `${name} = ${value}`), ''].join('\n');
}

class Cluster {
  private readonly daemons: ChildProcess[] = [];
  private readonly env: NodeJS.ProcessEnv;
  private readonly output: string;

  constructor(private readonly folder: string) {
    this.env = { CEPH_CONF: join(folder, 'ceph.conf'), CEPH_ARGS: '' };
    this.output = join(folder, 'output');
  }

  /** Returns the gateway's endpoint. */
  async start(): Promise<string> {
    const { folder, env } = this;
    const [monitorPort, gatewayPort] = await freePorts(2);
    const [id, osdId, monitor, map] = [randomUUID(), randomUUID(), `v2:${HOST}:${monitorPort}`, join(folder, 'map')];
    for (const name of ['mon', 'osd', 'rgw']) await mkdir(join(folder, name));
    await writeFile(env.CEPH_CONF!, configuration(folder, id, monitor, gatewayPort!));

    await run(['monmaptool', '--create', '--fsid', id, '--addv', 'a', `[${monitor}]`, map], { env });
    await run(['ceph-mon', '--id', 'a', '--mkfs', '--monmap', map], { env });
    this.launch('ceph-mon', '--id', 'a', '--public-addr', monitor);

    await run(['ceph', 'osd', 'new', osdId], { env });
    await run(['ceph-osd', '--id', '0', '--mkfs', '--osd-uuid', osdId], { env });
    this.launch('ceph-osd', '--id', '0');

    const user = ['--uid', 'yore', '--display-name', 'yore', '--access-key', KEY_ID, '--secret', SECRET];
    await run(['radosgw-admin', 'user', 'create', ...user], { env });
    this.launch('radosgw');

    const endpoint = `http://${HOST}:${gatewayPort}`;
    await this.waitFor(endpoint);
    return endpoint;
  }

  async lastOutput(): Promise<string> {
    return (await readFile(this.output, 'utf8').catch(() => '')).slice(-4000);
  }

  async stop(): Promise<void> {
    const alive = this.daemons.filter(isAlive);
    const ends = alive.map((daemon) => once(daemon, 'exit'));
    for (const daemon of alive) daemon.kill('SIGKILL');
    await Promise.all(ends);
    await rm(this.folder, { recursive: true, force: true });
  }

  /** `setpriv` becomes the daemon, and has the kernel end it should this process die without a `stop`. */
  private launch(...words: string[]): void {
    const output = openSync(this.output, 'a');
    const daemon = spawn('setpriv', ['--pdeathsig', 'KILL', ...words, '--foreground'], {
      env: { ...process.env, ...this.env },
      stdio: ['ignore', output, output],
    });
    closeSync(output);
    // One that could not start has no pid, which `waitFor` reports.
    this.daemons.push(daemon.on('error', () => undefined));
  }

  private async waitFor(endpoint: string): Promise<void> {
    for (const deadline = performance.now() + GATEWAY_WAIT_MS; performance.now() < deadline; await sleep(100)) {
      if (!this.daemons.every(isAlive)) throw new Error('A daemon has ended.');
      const response = await fetch(endpoint, { signal: AbortSignal.timeout(2000) }).catch(() => undefined);
      await response?.body?.cancel();
      if (response?.ok) return;
    }
    throw new Error('The gateway does not answer.');
  }
}

function isAlive({ pid, exitCode, signalCode }: ChildProcess): boolean {
  return pid !== undefined && exitCode === null && signalCode === null;
}

export async function startCeph(): Promise<Ceph> {
  const cluster = new Cluster(await mkdtemp(join(tmpdir(), 'yore-ceph-')));
  const endpoint = await cluster.start().catch(async (error: unknown) => {
    const output = await cluster.lastOutput();
    await cluster.stop();
    throw new Error(`Ceph did not start. ${messageOf(error)}\n${output}`, { cause: error });
  });
  const owner = new AwsClient({ accessKeyId: KEY_ID, secretAccessKey: SECRET, service: 's3', region: REGION });
  const put = async (path: string, headers: Record<string, string>, body?: string) => {
    const response = await owner.fetch(`${endpoint}/${path}`, { method: 'PUT', headers, body });
    const text = await response.text();
    if (!response.ok) throw new Error(`Ceph refuses to make ${path}: ${response.status} ${text}`);
  };
  let buckets = 0;
  const newBucket = async (headers = {}) => {
    const name = `bucket-${++buckets}`;
    await put(name, headers);
    return `s3://${name}`;
  };
  return {
    env: {
      ...NO_SETTINGS,
      AWS_ENDPOINT_URL: endpoint,
      AWS_ACCESS_KEY_ID: KEY_ID,
      AWS_SECRET_ACCESS_KEY: SECRET,
      AWS_REGION: REGION,
    },
    newBucket: () => newBucket(),
    async newLockedBucket() {
      const url = await newBucket({ 'x-amz-bucket-object-lock-enabled': 'true' });
      const headers = { 'content-md5': createHash('md5').update(LOCK_RULE).digest('base64') };
      await put(`${url.slice('s3://'.length)}?object-lock`, headers, LOCK_RULE);
      return url;
    },
    stop: () => cluster.stop(),
  };
}
