/**
 * protobufjs silently skips a property that its message lacks, and reads an absent field as zero. So a record type that
 * has drifted from format.proto compiles, runs, and loses data. These tests compare the two.
 */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { compareWithSchema } from '../support/schema-drift.js';
import { temporaryFolder } from '../support/stores.js';

const PROJECT = join(import.meta.dirname, '../..');
const OPTIONS = { strict: true, module: ts.ModuleKind.NodeNext, lib: ['lib.es2023.d.ts'], types: ['node'] };

/** Differences that are meant, each with its reason. An entry that matches nothing fails the test too. */
const EXCEPTIONS: { difference: RegExp; reason: string }[] = [
  {
    difference: /purged-operations\.ts: OperationLog\.(argv|env|cwd|setup|files|calls) is not in the type$/,
    reason: 'A purge reads only the paths that a command wrote, and never writes a log.',
  },
];

test('every record type has the fields of its message, and every message has a codec', { timeout: 120_000 }, () => {
  const files = readdirSync(join(PROJECT, 'src'), { recursive: true, encoding: 'utf8' })
    .map((name) => join(PROJECT, 'src', name))
    .filter((file) => file.endsWith('.ts') && readFileSync(file, 'utf8').includes('messageCodec'));
  const schema = readFileSync(join(PROJECT, 'src/store/format.proto'), 'utf8');
  const { differences, unreached } = compareWithSchema(ts.createProgram(files, OPTIONS), schema, PROJECT);

  expect(differences.filter((line) => !EXCEPTIONS.some(({ difference }) => difference.test(line)))).toEqual([]);
  expect(EXCEPTIONS.filter(({ difference }) => !differences.some((line) => difference.test(line)))).toEqual([]);
  expect(unreached).toEqual([]);
});

test('each kind of drift is caught, also in a nested message', () => {
  const schema = `syntax = "proto3";
    message Outer {
      uint64 same_name = 1; uint64 forgotten = 2; bytes name = 3; repeated uint32 many = 4; bool one = 5;
      repeated Inner inners = 6; map<string, string> values = 7; Outer again = 8; repeated bytes names = 9;
    }
    message Inner { sint64 sec = 1; }
    message Unused {}`;
  const source = `declare function messageCodec<T>(name: string): T;
    interface Outer {
      sameName: number; added: number; name: string; many: number; one: boolean[];
      inners: readonly { sec: bigint }[]; values: Record<string, number>; again?: Outer; names: Uint8Array[];
    }
    messageCodec<Outer>('Outer');
    messageCodec<Outer>('Misspelt');
    messageCodec('Outer');`;
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'a.ts'), source);
  const program = ts.createProgram([join(folder, 'a.ts')], { ...OPTIONS, types: [] });

  expect(compareWithSchema(program, schema, folder)).toEqual({
    differences: [
      'a.ts: Inner.sec is bigint in the type, and number in the schema',
      'a.ts: Misspelt is not in the schema',
      'a.ts: Outer.added is not in the schema',
      'a.ts: Outer.forgotten is not in the type',
      'a.ts: Outer.many is number in the type, and list in the schema',
      'a.ts: Outer.name is string in the type, and bytes in the schema',
      'a.ts: Outer.one is list in the type, and boolean in the schema',
      'a.ts: Outer.values[] is number in the type, and string in the schema',
      'a.ts: a codec does not spell out its type and name',
    ],
    unreached: ['Unused'],
  });
});
