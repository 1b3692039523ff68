// Makes dist/ from what tsc left in build/: one CommonJS core, which ES modules reach through thin wrappers.
import { cpSync, rmSync } from 'node:fs';
import { convertPackages } from './built-in.js';
import { bundleCore } from './core.js';
import { copyDeclarations } from './declarations.js';
import { ENTRIES } from './manifest.js';
import { writeWrapper } from './wrappers.js';

rmSync('dist', { recursive: true, force: true });
cpSync('packaging/runtime', 'dist/runtime', { recursive: true });
copyDeclarations();
const [exportsOf] = await Promise.all([bundleCore(), convertPackages()]);
for (const entry of ENTRIES) writeWrapper(entry, exportsOf.get(entry));
rmSync('build', { recursive: true });
