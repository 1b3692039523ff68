import { existsSync, mkdtempSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { attempt } from './processes.js';
import { failOn } from './report.js';

const COMPILER_OPTIONS = {
  strict: true,
  noImplicitOverride: true,
  // So that importing an export counts as using it.
  noUnusedLocals: true,
  module: 'nodenext',
  target: 'es2022',
  lib: ['es2022', 'esnext.disposable'],
  types: ['node'],
};

/** Compiles the programs of these versions against a build, and leaves the JavaScript beside them. */
export function compilePrograms({ app }, versions) {
  const { options } = ts.convertCompilerOptionsFromJson(COMPILER_OPTIONS, app);
  const host = { ...ts.createCompilerHost(options), getCurrentDirectory: () => app };
  const program = ts.createProgram(filesOf(app, versions, /\.ts$/), options, host);
  // Even after a type error, so that the run can say whether JavaScript programs break too.
  program.emit();
  return { program, host };
}

export function checkTypes({ program, host }) {
  // The package's own declarations are checked too, since a broken one makes its types `any`.
  const files = program.getSourceFiles().filter(({ fileName }) => !fileName.includes('/node_modules/'));
  const diagnostics = [
    ...program.getOptionsDiagnostics(),
    ...program.getGlobalDiagnostics(),
    ...files.flatMap((file) => program.getSyntacticDiagnostics(file)),
    ...files.flatMap((file) => program.getSemanticDiagnostics(file)),
  ];
  failOn(diagnostics.map((diagnostic) => ts.formatDiagnostic(diagnostic, host).trimEnd()));
  return `${program.getRootFileNames().length} files`;
}

/** Runs the programs two at a time, each in an empty folder of its own. */
export async function runPrograms({ app }, versions, { origin, redis }) {
  const files = filesOf(app, versions, /\.check\.c?js$/);
  const problems = files.length === 0 ? ['There is no program to run'] : [];
  const queue = files.values();
  const work = async () => {
    for (const file of queue) {
      const cwd = mkdtempSync(join(app, 'run-'));
      const env = { ORIGIN: origin.url, REDIS_URL: redis.url, CACHED_SESSION_DIR: '' };
      const { status, stderr } = await attempt(process.execPath, [file], { cwd, env });
      if (status === 0) continue;
      // Node's own frames, and the fields that it prints after them, only repeat the message.
      const message = stderr.replace(/\n +at [^\n]* \{\n[^]*/, '').replace(/\n +at [^\n]*node:[^\n]*/g, '');
      const problem = `${file} ended with ${status}:\n${message.trim()}`;
      problems.push(problem.replaceAll('file://', '').replaceAll(`${app}/`, ''));
    }
  };
  await Promise.all([work(), work()]);
  failOn(problems);
  return `${files.length} programs`;
}

function filesOf(app, versions, pattern) {
  return versions
    .map((version) => join(app, 'programs', version))
    .filter((folder) => existsSync(folder))
    .flatMap((folder) => readdirSync(folder).map((file) => join(folder, file)))
    .filter((file) => pattern.test(file));
}
