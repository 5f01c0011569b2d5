/** A private certificate authority and a web proxy, for tests on loopback. */
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { onTestFinished } from 'vitest';
import { run } from './programs.js';
import { listen } from './s3-imitations.js';
import { temporaryFolder } from './stores.js';

/** Returns the file of a new authority, and a server's options with a certificate from it. Needs `openssl`. */
export async function privateAuthority(names = 'IP:127.0.0.1') {
  const cwd = temporaryFolder();
  const make = (name: string, ...more: string[]) => {
    const words = `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=${name}`;
    return run([...words.split(' '), '-keyout', `${name}.key`, '-out', `${name}.pem`, ...more], { cwd });
  };
  await make('authority');
  await make('server', '-CA', 'authority.pem', '-CAkey', 'authority.key', '-addext', `subjectAltName=${names}`);
  const tls = { key: readFileSync(join(cwd, 'server.key')), cert: readFileSync(join(cwd, 'server.pem')) };
  return { caFile: join(cwd, 'authority.pem'), tls };
}

/** A proxy that wants a password. Whatever host it is asked for, it connects to `endpoint`'s port on loopback. */
export async function startProxy(endpoint: string) {
  const target = { host: '127.0.0.1', port: Number(new URL(endpoint).port) };
  const asked: string[] = [];
  const admits = ({ method, url, headers }: http.IncomingMessage) => {
    asked.push(`${method} ${url}`);
    return headers['proxy-authorization'] === `Basic ${btoa('me:hunter2@')}`;
  };
  const server = http.createServer((request, response) => {
    if (!admits(request)) return void response.writeHead(407).end();
    // A request to a proxy has a whole URL.
    if (!URL.canParse(request.url!)) return void response.writeHead(400).end();
    const { pathname, search } = new URL(request.url!);
    const options = { ...target, method: request.method, path: pathname + search, headers: request.headers };
    const onward = http.request({ ...options, agent: false }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode!, answer.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  const tunnels = new AbortController();
  onTestFinished(() => tunnels.abort());
  server.on('connect', (request, socket) => {
    if (!admits(request)) return void socket.on('error', () => undefined).end('HTTP/1.1 407 Who\r\n\r\n');
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    pipeline(socket, connect({ ...target, signal: tunnels.signal }), socket, () => undefined);
  });
  return { url: `http://me:hunter2%40@127.0.0.1:${await listen(server)}`, asked };
}
