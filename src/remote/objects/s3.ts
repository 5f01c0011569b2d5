/** A remote under a prefix of an S3 bucket. */
import { createHash, randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codeOf, type YoreError } from '../../errors.js';
import type { Answer } from './http.js';
import { checkName, checkRange, checkSize, isPlainName, MAX_OBJECT_BYTES } from './names.js';
import type { Backend, Condition, Listed, Range, S3Access } from './objects.js';
import { RemoteFull } from './remote-full.js';
import { S3Client, type Timing } from './s3-client.js';
import { failureOf, NO_CONDITIONS, NotImplemented, refused, unreachable } from './s3-failures.js';
import { isFromGoogle } from './s3-google.js';
import { parseS3Url } from './s3-urls.js';
import { type Page, parseComplaint, parsePage } from './s3-xml.js';

const STATUS = { ok: 200, noContent: 204, partial: 206, notFound: 404, taken: 412, pastTheEnd: 416 };
/** A page has at most 1,000 keys of 1 KiB. */
const MAX_PAGE_BYTES = 8 * 1024 * 1024;
/** A bucket that keeps versions can answer with empty pages while it skips deleted keys, but not for ever. */
const MAX_EMPTY_PAGES = 1000;
/** About 2 ms of hashing. */
const MD5_PIECE_BYTES = 1024 * 1024;

const CONDITION_HEADERS: Partial<Record<Condition, Record<string, string>>> = {
  atomic: { 'if-none-match': '*' },
  generation: { 'x-goog-if-generation-match': '0' },
};

export interface S3Options extends Partial<Timing> {
  readonly condition?: Condition | undefined;
}

/** A bucket with Object Lock takes no upload without a checksum, and this is the one that every service knows. */
async function md5Of(bytes: Buffer): Promise<string> {
  const hash = createHash('md5');
  for (let start = 0; start < bytes.length; start += MD5_PIECE_BYTES) {
    if (start > 0) await nextTurn();
    hash.update(bytes.subarray(start, start + MD5_PIECE_BYTES));
  }
  return hash.digest('base64');
}

/** A missing bucket is a 404 too, and so is anything on a server that is not S3. */
function isNoSuchKey({ status, body }: Answer): boolean {
  return status === STATUS.notFound && parseComplaint(body).code === 'NoSuchKey';
}

export class S3Objects implements Backend {
  private readonly client: S3Client;
  private readonly prefix: string;
  private condition: Condition;
  private isGoogle = false;

  constructor(
    private readonly url: string,
    private readonly access: S3Access,
    { condition = 'atomic', ...timing }: S3Options = {},
  ) {
    this.condition = condition;
    this.client = new S3Client(url, access, timing);
    this.prefix = parseS3Url(url).prefix;
  }

  async create(name: string, bytes: Buffer): Promise<boolean> {
    checkName(name);
    checkSize(name, bytes);
    const condition = await this.testedCondition();
    if (condition === 'none' && (await this.read(name, { offset: 0, length: 0 }))) return false;
    return this.put(name, bytes, condition);
  }

  async probe(): Promise<Condition> {
    return (this.condition = await this.findCondition());
  }

  async read(name: string, range?: Range): Promise<Buffer | undefined> {
    checkName(name);
    checkRange(range);
    // HTTP has no empty range, and the caller still learns whether the object is there.
    const length = Math.max(1, Math.min(range?.length ?? 0, MAX_OBJECT_BYTES));
    return this.client.call({
      method: 'GET',
      key: this.prefix + name,
      headers: range && { range: `bytes=${range.offset}-${range.offset + length - 1}` },
      limits: { [STATUS.ok]: MAX_OBJECT_BYTES, [STATUS.partial]: length },
      interpret: (answer) => this.bytesIn(answer, name, range),
    });
  }

  async *list(folder: string, after = ''): AsyncIterable<Listed> {
    checkName(`${folder}/name`);
    const prefix = `${this.prefix}${folder}/`;
    let [last, token, emptyPages] = [after, '', 0];
    for (;;) {
      const page = await this.page(prefix, last, token);
      const before = last;
      for (const { key, size } of page.entries) {
        const name = key.slice(prefix.length);
        if (!key.startsWith(prefix)) throw refused(this.url, 'the service lists keys that were not asked for');
        // A console that makes a "folder" stores its bare prefix.
        if (name === '') continue;
        if (Buffer.compare(Buffer.from(name), Buffer.from(last)) <= 0) {
          throw refused(this.url, 'the service does not list keys in order. Use a general purpose bucket');
        }
        last = name;
        if (isPlainName(name)) yield { name, size };
      }
      if (!page.truncated) return;
      emptyPages = last === before ? emptyPages + 1 : 0;
      if (emptyPages > (page.token === token ? 0 : MAX_EMPTY_PAGES)) {
        throw unreachable(this.url, 'the service sends a listing that never ends');
      }
      token = page.token;
    }
  }

  async remove(name: string): Promise<void> {
    checkName(name);
    const interpret = (answer: Answer): void => {
      const isGone = answer.status === STATUS.noContent || answer.status === STATUS.ok || isNoSuchKey(answer);
      if (!isGone) throw this.failure(answer);
    };
    return this.client.call({ method: 'DELETE', key: this.prefix + name, interpret });
  }

  close(): void {
    this.client.close();
  }

  private async put(name: string, body: Buffer, condition: Condition): Promise<boolean> {
    const interpret = (answer: Answer): boolean => {
      this.isGoogle ||= isFromGoogle(answer);
      if (answer.status === STATUS.taken) return false;
      if (answer.status !== STATUS.ok) throw this.failure(answer);
      // A proxy's sign-in page is a 200 too, and must not pass for a backup.
      if (!answer.headers.etag) throw unreachable(this.url, 'the answer to an upload has no ETag. Check the endpoint');
      return true;
    };
    const headers = {
      ...CONDITION_HEADERS[condition],
      'content-type': 'application/octet-stream',
      'content-md5': await md5Of(body),
    };
    const isGoogle = condition === 'generation';
    return this.client.call({ method: 'PUT', key: this.prefix + name, headers, body, isGoogle, interpret });
  }

  private async testedCondition(): Promise<Condition> {
    if (this.condition !== 'untested') return this.condition;
    const found = await this.findCondition();
    if (found === 'none') throw refused(this.url, NO_CONDITIONS);
    return (this.condition = found);
  }

  private async findCondition(): Promise<Condition> {
    if (await this.honours('atomic')) return 'atomic';
    return this.isGoogle && (await this.honours('generation')) ? 'generation' : 'none';
  }

  /** Writes one name twice. Some services refuse a condition, and some ignore it and overwrite. */
  private async honours(condition: Condition): Promise<boolean> {
    const name = `probe-${randomBytes(12).toString('hex')}`;
    let isWritten = false;
    try {
      await this.put(name, Buffer.from('first'), condition);
      isWritten = true;
      return !(await this.put(name, Buffer.from('again'), condition));
    } catch (error) {
      if (error instanceof NotImplemented) return false;
      if (codeOf(error) !== 'REMOTE_REFUSED' || error instanceof RemoteFull) throw error;
      // After a plain write has worked, this refuses either the overwriting or Google's way of signing.
      if (isWritten || condition === 'generation') return false;
      throw error;
    } finally {
      // A key that may not delete can still back up.
      if (isWritten) await this.remove(name).catch(() => undefined);
    }
  }

  private bytesIn(answer: Answer, name: string, range: Range | undefined): Buffer | undefined {
    const { status, headers, body } = answer;
    if (isNoSuchKey(answer)) return undefined;
    if (range && status === STATUS.pastTheEnd) return Buffer.alloc(0);
    if (status === STATUS.ok) {
      if (!body) throw refused(this.url, `${name} is larger than any object that yore writes. Move it away`);
      // A server is free to ignore a range.
      return range ? Buffer.from(body.subarray(range.offset, range.offset + range.length)) : body;
    }
    if (!range || status !== STATUS.partial) throw this.failure(answer);
    const [first, end, size] = /^bytes (\d+)-(\d+)\/(\d+)$/.exec(headers['content-range'] ?? '')?.slice(1) ?? [];
    const isWhole = body && (body.length >= range.length || Number(end) + 1 === Number(size));
    if (!isWhole || Number(first) !== range.offset || Number(end) + 1 !== range.offset + body.length) {
      throw unreachable(this.url, `the service sent another part of ${name} than was asked for`);
    }
    return body.subarray(0, range.length);
  }

  private page(prefix: string, after: string, token: string): Promise<Page> {
    const query: Record<string, string> = { 'list-type': '2', prefix };
    if (token) query['continuation-token'] = token;
    else if (after) query['start-after'] = prefix + after;
    const interpret = (answer: Answer): Page => {
      if (answer.status !== STATUS.ok) throw this.failure(answer);
      const page = parsePage(answer.body);
      if (!page) throw unreachable(this.url, 'the answer is not a well-formed listing. Check the endpoint');
      return page;
    };
    return this.client.call({ method: 'GET', key: '', query, limits: { [STATUS.ok]: MAX_PAGE_BYTES }, interpret });
  }

  private failure(answer: Answer): YoreError {
    return failureOf(this.url, this.access, answer);
  }
}
