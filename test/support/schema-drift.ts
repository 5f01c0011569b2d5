/** Compares the type `T` of each `messageCodec<T>('Name')` with the message of that name, using the TypeScript compiler. */
import { relative } from 'node:path';
import protobuf from 'protobufjs';
import ts from 'typescript';

export interface Comparison {
  /** Lines such as `src/a.ts: Inode.mode is not in the type`. The file is the codec's. */
  readonly differences: string[];
  /** The messages that no codec reaches, directly or through a field. */
  readonly unreached: string[];
}

function* codecsIn(node: ts.Node): Generator<ts.CallExpression> {
  if (ts.isCallExpression(node) && ts.isIdentifier(node.expression) && node.expression.text === 'messageCodec')
    yield node;
  const children: ts.Node[] = [];
  node.forEachChild((child) => void children.push(child));
  for (const child of children) yield* codecsIn(child);
}

/** What a field of a scalar type is in memory. `RecordReader` gives 64-bit fields as numbers too. */
function kindOfScalar(type: string): string {
  return { bytes: 'bytes', string: 'string', bool: 'boolean' }[type] ?? 'number';
}

/** `root` is the folder that file names are given from. */
export function compareWithSchema(program: ts.Program, schemaText: string, root: string): Comparison {
  const checker = program.getTypeChecker();
  const schema = protobuf.parse(schemaText).root;
  schema.resolveAll();
  const differences = new Set<string>();
  const reached = new Set<protobuf.Type>();

  function kindOf(type: ts.Type): string {
    if (type.isUnion()) {
      const kinds = [...new Set(type.types.map(kindOf))].sort().join(' or ');
      // `RecordWriter` also takes bytes as a string, with one to a character.
      return kinds === 'bytes or string' ? 'bytes' : kinds;
    }
    if (type.flags & ts.TypeFlags.NumberLike) return 'number';
    if (type.flags & ts.TypeFlags.StringLike) return 'string';
    if (type.flags & ts.TypeFlags.BooleanLike) return 'boolean';
    if (['Buffer', 'Uint8Array'].includes(type.getSymbol()?.name ?? '')) return 'bytes';
    if (checker.isArrayLikeType(type)) return 'list';
    if (type.getStringIndexType()) return 'map';
    return type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection) ? 'message' : checker.typeToString(type);
  }

  function compareCodec(file: string, top: ts.Type, topMessage: protobuf.Type): void {
    const report = (text: string) => void differences.add(`${file}: ${text}`);
    // Messages can nest in themselves, as Data and View do.
    const seen = new Map<protobuf.Type, Set<ts.Type>>();

    function compareField(name: string, declared: ts.Type, field: protobuf.Field): void {
      const isKind = (type: ts.Type, kind: string, part = '') => {
        if (kindOf(type) !== kind) report(`${name}${part} is ${kindOf(type)} in the type, and ${kind} in the schema`);
        return kindOf(type) === kind;
      };
      let type = checker.getNonNullableType(declared);
      if (field.map || field.repeated) {
        if (!isKind(type, field.map ? 'map' : 'list')) return;
        type = (field.map ? type.getStringIndexType() : type.getNumberIndexType())!;
      }
      const nested = field.resolvedType instanceof protobuf.Type ? field.resolvedType : undefined;
      const fits = isKind(type, nested ? 'message' : kindOfScalar(field.type), field.map || field.repeated ? '[]' : '');
      if (fits && nested) compareMessage(type, nested);
    }

    function compareMessage(type: ts.Type, message: protobuf.Type): void {
      reached.add(message);
      const types = seen.get(message) ?? new Set();
      if (types.has(type)) return;
      seen.set(message, types.add(type));
      // A union's members each have some of the message's fields.
      const properties = (type.isUnion() ? type.types : [type]).flatMap((member) => member.getProperties());
      for (const property of properties) {
        const [name, field] = [`${message.name}.${property.name}`, message.fields[property.name]];
        if (field) compareField(name, checker.getTypeOfSymbol(property), field);
        else report(`${name} is not in the schema`);
      }
      for (const { name } of message.fieldsArray)
        if (!properties.some((property) => property.name === name))
          report(`${message.name}.${name} is not in the type`);
    }

    compareMessage(top, topMessage);
  }

  for (const source of program.getSourceFiles()) {
    if (source.isDeclarationFile || !source.text.includes('messageCodec')) continue;
    const file = relative(root, source.fileName);
    for (const { typeArguments, arguments: args } of codecsIn(source)) {
      const name = args[0] && ts.isStringLiteral(args[0]) ? args[0].text : undefined;
      const message = name === undefined ? undefined : schema.lookup(name);
      if (!typeArguments?.[0] || name === undefined)
        differences.add(`${file}: a codec does not spell out its type and name`);
      else if (!(message instanceof protobuf.Type)) differences.add(`${file}: ${name} is not in the schema`);
      else compareCodec(file, checker.getTypeFromTypeNode(typeArguments[0]), message);
    }
  }
  const unreached = schema.nestedArray.filter((item) => item instanceof protobuf.Type && !reached.has(item));
  return { differences: [...differences].sort(), unreached: unreached.map(({ name }) => name) };
}
