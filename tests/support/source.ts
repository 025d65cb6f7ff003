import { readdirSync } from "node:fs";
import { posix } from "node:path";
import project from "../../deno.json" with { type: "json" };
import { projectPath } from "./paths.ts";

/** What the parser finds in one module. Comments are no part of it. */
export interface SourceModule {
  /** From the top of the checkout. */
  path: string;
  /** The project's own files that it imports, in any way: types and `import("…")` too. */
  imports: string[];
  /** The specifiers of all else that it imports. */
  libraries: string[];
  /** Its identifiers and the text of its strings. */
  words: string[];
  /** The variables that it mentions, and those reached through `globalThis`. */
  variables: string[];
}

const OWN_EXPORTS = new Map(
  Object.entries(project.exports).map(([name, file]) => [posix.join(project.name, name), file]),
);

/** Parses with Deno's own parser, which is to be had only under `deno test`. */
export function parseModule(path: string, text: string): SourceModule {
  const module: SourceModule = { path, imports: [], libraries: [], words: [], variables: [] };

  function addImport(source: Deno.lint.Node | null): void {
    const specifier = source && constantText(source);
    if (!specifier) return;
    const ownExport = OWN_EXPORTS.get(specifier);
    if (ownExport) module.imports.push(posix.normalize(ownExport));
    else if (specifier.startsWith(".")) module.imports.push(posix.join(path, "..", specifier));
    else module.libraries.push(specifier);
  }

  const visitor: Deno.lint.LintVisitor = {
    ImportDeclaration: (node) => addImport(node.source),
    ImportExpression: (node) => addImport(node.source),
    ExportAllDeclaration: (node) => addImport(node.source),
    ExportNamedDeclaration: (node) => addImport(node.source),
    TSImportType: (node) => addImport(node.argument),
    Literal: (node) => void (typeof node.value === "string" && module.words.push(node.value)),
    TemplateElement: (node) => void module.words.push(node.cooked),
    PrivateIdentifier: (node) => void module.words.push(node.name),
    Identifier(node) {
      module.words.push(node.name);
      if (!isMemberName(node)) module.variables.push(node.name);
    },
  };
  Deno.lint.runPlugin({ name: "source", rules: { read: { create: () => visitor } } }, path, text);
  return module;
}

function constantText(node: Deno.lint.Node): string | undefined {
  if (node.type === "TSLiteralType") return constantText(node.literal);
  if (node.type === "Literal") return String(node.value);
  if (node.type === "TemplateLiteral" && node.expressions.length === 0) {
    return node.quasis[0].cooked;
  }
}

function isMemberName({ parent, range }: Deno.lint.Identifier): boolean {
  if (parent.type !== "MemberExpression" || parent.computed) return false;
  const ofGlobal = parent.object.type === "Identifier" && parent.object.name === "globalThis";
  return parent.property.range[0] === range[0] && !ofGlobal;
}

/** The paths, from the top of the checkout, of the files under `folder` that match `pattern`. */
export function filesUnder(folder: string, pattern: RegExp): string[] {
  return readdirSync(projectPath(folder), { recursive: true, encoding: "utf8" })
    .filter((name) => pattern.test(name))
    .map((name) => posix.join(folder, name));
}

export function readModule(path: string): SourceModule {
  return parseModule(path, Deno.readTextFileSync(projectPath(path)));
}
