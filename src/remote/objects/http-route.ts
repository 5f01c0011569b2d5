/** How requests get to a service: directly or through a proxy, and trusting which authorities. */
import { readFile } from 'node:fs/promises';
import http from 'node:http';
import https from 'node:https';
import { isIP } from 'node:net';
import tls from 'node:tls';
import type { Transport } from './http.js';
import { bareHost, DIRECT, proxyFor } from './http-proxy.js';
import type { S3Access } from './objects.js';

const CONNECTING = {
  keepAlive: true,
  // A router may forget an idle connection without a word, so none is kept for long.
  timeout: 15_000,
  // Node drops each of a host's addresses but the last after 250 ms, which is less than a round trip on a distant or
  // busy link. This allows for one lost packet too.
  autoSelectFamilyAttemptTimeout: 2500,
};

export interface Route extends Transport {
  readonly proxyHost: string | undefined;
  /** A file of certificates that could not be read. That matters only if the service is then not trusted. */
  readonly unreadable: string | undefined;
}

interface Trust {
  readonly secureContext?: tls.SecureContext;
  readonly unreadable?: string | undefined;
}

/** Parsing Node's own authorities is slow, and a daemon connects every few seconds. */
let latest: { certificates: string; secureContext: tls.SecureContext } | undefined;

async function trustIn(caFiles: readonly string[]): Promise<Trust> {
  if (caFiles.length === 0) return {};
  // A context with authorities of its own lacks the ones that this process was started with.
  const files = [...new Set([...caFiles, process.env.NODE_EXTRA_CA_CERTS ?? ''])].filter(Boolean);
  const texts = await Promise.all(files.map((file) => readFile(file, 'utf8').catch(() => '')));
  const certificates = texts.join('\n');
  if (latest?.certificates !== certificates) {
    const ca = [...tls.rootCertificates, ...texts.filter(Boolean)];
    latest = { certificates, secureContext: tls.createSecureContext({ ca }) };
  }
  return { secureContext: latest.secureContext, unreadable: caFiles.find((file) => !texts[files.indexOf(file)]) };
}

async function agentFor(url: URL, proxy: URL | undefined, trust: Trust, signal: AbortSignal): Promise<http.Agent> {
  const isSecure = url.protocol === 'https:';
  if (!proxy) return new (isSecure ? https : http).Agent(CONNECTING);
  // `agent.destroy()` does not reach a connection that still waits for the proxy's answer, but the signal does.
  const options = { ...CONNECTING, secureContext: trust.secureContext, signal };
  if (isSecure) return new (await import('https-proxy-agent')).HttpsProxyAgent(proxy, options);
  return new (await import('http-proxy-agent')).HttpProxyAgent(proxy, options);
}

/** Makes no connection yet. `closing` ends those that the route has made. */
export async function openRoute(url: URL, access: S3Access, closing: AbortSignal): Promise<Route> {
  const chosen = access.proxy || proxyFor(url, process.env);
  const proxy = chosen && chosen !== DIRECT ? new URL(chosen) : undefined;
  const trust = await trustIn([url.protocol, proxy?.protocol].includes('https:') ? (access.caFiles ?? []) : []);
  const agent = await agentFor(url, proxy, trust, closing);
  closing.addEventListener('abort', () => agent.destroy());
  const options: https.RequestOptions & tls.ConnectionOptions = { agent, secureContext: trust.secureContext };
  // In a tunnel to an IP address, Node would compare the certificate with the proxy's name.
  if (proxy && isIP(bareHost(url)))
    options.checkServerIdentity = (_, certificate) => tls.checkServerIdentity(bareHost(url), certificate);
  // `HttpProxyAgent` sends the headers of a request twice if one of them is `Expect`.
  const mayAskFirst = !proxy || url.protocol === 'https:';
  return { options, mayAskFirst, proxyHost: proxy?.host, unreadable: trust.unreadable };
}
