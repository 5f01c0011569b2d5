/** The two documents that we read from S3. Neither is trusted, and the parser expands no declared entities. */
import { parseXml, XmlElement } from '@rgrove/parse-xml';

export interface Complaint {
  /** Such as `NoSuchKey`. Empty if the answer is not S3's. */
  readonly code: string;
  /** Never shown, since it can quote a token back. Some services give the cause only here. */
  readonly message: string;
  /** The region that the service wanted, if it says. */
  readonly region: string;
}

export interface Page {
  readonly entries: readonly { readonly key: string; readonly size: number }[];
  readonly truncated: boolean;
  readonly token: string;
}

function rootOf(body: Buffer | undefined, name: string): XmlElement | undefined {
  try {
    const { root } = parseXml(body?.toString() ?? '');
    return root?.name === name ? root : undefined;
  } catch {
    return undefined;
  }
}

function childrenOf(parent: XmlElement | undefined, name: string): XmlElement[] {
  return (parent?.children ?? []).filter(
    (node): node is XmlElement => node instanceof XmlElement && node.name === name,
  );
}

function textOf(parent: XmlElement | undefined, name: string): string {
  const [child] = childrenOf(parent, name);
  return !child || child.children.some((node) => node instanceof XmlElement) ? '' : child.text;
}

export function parseComplaint(body: Buffer | undefined): Complaint {
  const root = rootOf(body, 'Error');
  return { code: textOf(root, 'Code'), message: textOf(root, 'Message'), region: textOf(root, 'Region') };
}

/** Undefined if the body is not a whole, well-formed listing. */
export function parsePage(body: Buffer | undefined): Page | undefined {
  const root = rootOf(body, 'ListBucketResult');
  const truncated = textOf(root, 'IsTruncated');
  if (truncated !== 'true' && truncated !== 'false') return undefined;
  const entries = [];
  for (const entry of childrenOf(root, 'Contents')) {
    const [key, size] = [textOf(entry, 'Key'), textOf(entry, 'Size')];
    if (!key || !/^\d{1,15}$/.test(size)) return undefined;
    entries.push({ key, size: Number(size) });
  }
  return { entries, truncated: truncated === 'true', token: textOf(root, 'NextContinuationToken') };
}
