// An ESLint rule: a file in lib/ imports from its own layer and from those below it.
import { dirname, relative, resolve, sep } from 'node:path';

const LIB = resolve(import.meta.dirname, '../lib');

/** From the top. docs/architecture.md says what each holds. */
const LAYERS = `
  cli cdk runtime index.ts telemetry inspect maintain commit pull ingest stage source kafka ports.ts log
  iceberg/row-deleter.ts iceberg/scan iceberg/write iceberg/transaction iceberg/catalog direct parquet storage
  flow pipeline classify decode convert spec limits.ts host.ts young-garbage.ts errors.ts
`
  .trim()
  .split(/\s+/);

function layerOf(file) {
  const path = relative(LIB, file).replaceAll(sep, '/');
  return LAYERS.find((layer) => path === layer || path.startsWith(`${layer}/`));
}

export const importsPointDown = {
  meta: { type: 'problem' },
  create(context) {
    const own = layerOf(context.filename);
    const check = (node) => {
      const specifier = node.source?.value;
      if (typeof specifier !== 'string' || !/^(\.|calve(\/cdk)?$)/.test(specifier)) return;
      const other = specifier.startsWith('.') ? layerOf(resolve(dirname(context.filename), specifier)) : undefined;
      if (own && LAYERS.indexOf(other) >= LAYERS.indexOf(own)) return;
      context.report({ node, message: `${own ?? 'A file in no layer'} may not import from ${other ?? specifier}.` });
    };
    const kinds = ['ImportDeclaration', 'ImportExpression', 'ExportAllDeclaration', 'ExportNamedDeclaration'];
    return Object.fromEntries(kinds.map((kind) => [kind, check]));
  },
};
