export default {
  forbidden: [{ name: 'no-cycle', severity: 'error', from: {}, to: { circular: true } }],
  // Imports of types count too: they tie files together for a reader as much as any other.
  options: { includeOnly: '^lib/', tsPreCompilationDeps: true, tsConfig: { fileName: 'tsconfig.json' } },
};
