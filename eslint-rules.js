import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const importsByFile = new Map();

function sourceAt(from, specifier) {
  const path = resolve(dirname(from), specifier.replace(/\.js$/, '.ts'));
  return existsSync(path) ? path : `${path}x`;
}

function importsOf(file) {
  if (!importsByFile.has(file)) {
    const specifiers = ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles.map(({ fileName }) => fileName);
    const own = specifiers.filter((specifier) => /^\..*\.js$/.test(specifier));
    importsByFile.set(
      file,
      own.map((specifier) => sourceAt(file, specifier)),
    );
  }
  return importsByFile.get(file);
}

/** The files through which `from` imports `to`, if it does. */
function chainOf(from, to, seen = new Set()) {
  if (from === to) return [to];
  if (seen.has(from)) return undefined;
  seen.add(from);
  for (const next of importsOf(from)) {
    const rest = chainOf(next, to, seen);
    if (rest) return [from, ...rest];
  }
  return undefined;
}

/** Imports of types count too, which the usual rule for this leaves out. */
const noCircles = {
  create: (context) => ({
    Program(node) {
      const [chain] = importsOf(context.filename).flatMap((next) => [chainOf(next, context.filename)].filter(Boolean));
      const names = chain?.map((file) => relative(context.cwd, file));
      if (names) context.report({ node, message: `This file imports itself, through ${names.join(', ')}.` });
    },
  }),
};

/** A field of a class is set only in the file of that class. The option names the classes that are mere data. */
const ownFieldsOnly = {
  meta: { schema: [{ type: 'array' }] },
  create(context) {
    const { getSymbolAtLocation } = context.sourceCode.parserServices;
    const check = (node) => {
      if (node.type !== 'MemberExpression' || node.computed) return;
      const owner = getSymbolAtLocation(node.property)?.valueDeclaration?.parent;
      if (!owner || !ts.isClassDeclaration(owner) || context.options[0].includes(owner.name.text)) return;
      const { fileName, isDeclarationFile } = owner.getSourceFile();
      if (!isDeclarationFile && fileName !== context.filename)
        context.report({ node, message: `Only ${owner.name.text} changes its own fields.` });
    };
    return { AssignmentExpression: ({ left }) => check(left), UpdateExpression: ({ argument }) => check(argument) };
  },
};

export default { rules: { 'no-circles': noCircles, 'own-fields-only': ownFieldsOnly } };
