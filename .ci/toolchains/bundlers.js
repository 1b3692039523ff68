import { createRequire } from 'node:module';
import { join } from 'node:path';
import { promisify } from 'node:util';

/** Each bundles a program into a folder, with nothing set for our sake, and gives its file and its warnings. */
export function bundlersIn(tools) {
  const require = createRequire(join(tools, 'package.json'));

  const esbuild = (format, minify) => async (program, folder) => {
    const outfile = join(folder, format === 'esm' ? 'main.mjs' : 'main.cjs');
    const options = { entryPoints: [program], outfile, bundle: true, platform: 'node', format, minify };
    const { warnings } = await require('esbuild').build({ ...options, logLevel: 'silent' });
    return { file: outfile, warnings: warnings.map(({ text, location }) => `${location?.file}: ${text}`) };
  };

  const webpack = async (program, folder) => {
    const options = { mode: 'production', target: 'node', entry: program, output: { path: folder } };
    const stats = await promisify(require('webpack'))(options);
    const { errors, warnings } = stats.toJson({ all: false, errors: true, warnings: true });
    const describe = ({ moduleName, message }) => `${moduleName}: ${message}`;
    if (errors.length > 0) throw new Error(errors.map(describe).join('\n'));
    return { file: join(folder, 'main.js'), warnings: warnings.map(describe) };
  };

  return {
    'esbuild, CommonJS': esbuild('cjs', false),
    'esbuild, CommonJS, minified': esbuild('cjs', true),
    'esbuild, ES module': esbuild('esm', false),
    'esbuild, ES module, minified': esbuild('esm', true),
    webpack,
  };
}
