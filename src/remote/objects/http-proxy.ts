/** Chooses a proxy by the usual variables. No message here repeats a proxy's URL, which may hold a password. */
import { BlockList, isIP } from 'node:net';
import { YoreError } from '../../errors.js';

/** Stands for no proxy where `NO_PROXY` says so. */
export const DIRECT = 'DIRECT';

function variable(env: NodeJS.ProcessEnv, name: string): string {
  return (env[name.toLowerCase()] || env[name] || '').trim();
}

export function bareHost({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '');
}

function isInNetwork(host: string, network: string, bits: number): boolean {
  const [family, most] = isIP(host) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  if (!isIP(host) || isIP(host) !== isIP(network) || bits > most) return false;
  const list = new BlockList();
  list.addSubnet(network, bits, family);
  return list.check(host, family);
}

/** An item of `NO_PROXY` is `*`, a domain or an address with an optional port, or a network such as `10.0.0.0/8`. */
function covers(item: string, url: URL): boolean {
  const host = bareHost(url);
  if (item === '*' || item === host) return true;
  const [, network, bits] = /^(.+)\/(\d+)$/.exec(item) ?? [];
  if (network) return isInNetwork(host, network, Number(bits));
  const [, domain, port] = /^\*?\.?(.+?)(?::(\d+))?$/.exec(item) ?? [];
  if (!domain || (port && port !== (url.port || (url.protocol === 'https:' ? '443' : '80')))) return false;
  return url.hostname === domain || (!isIP(host) && host.endsWith(`.${domain}`));
}

function isProxyUrl(text: string): boolean {
  try {
    const { protocol, username, password } = new URL(text);
    // This throws for a stray percent sign.
    decodeURIComponent(`${username}:${password}`);
    return ['http:', 'https:'].includes(protocol);
  } catch {
    return false;
  }
}

/** The URL of the proxy for a request, `DIRECT`, or '' if the variables say nothing about it. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv): string {
  const exceptions = variable(env, 'NO_PROXY').toLowerCase();
  if (exceptions.split(/[\s,]+/).some((item) => covers(item, url))) return DIRECT;
  const name = url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  const text = variable(env, name);
  const proxy = text === '' || text.includes('://') ? text : `http://${text}`;
  if (proxy === '' || isProxyUrl(proxy)) return proxy;
  throw new YoreError('USAGE', `${name} must be like http://host:port or http://user:password@host:port.`);
}
