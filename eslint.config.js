import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The folders of lib/, each with the folders that it may import. */
const LAYERS = {
  values: [],
  stores: ['values'],
  models: ['values'],
  policy: ['values', 'models'],
  keys: ['values', 'models'],
  serializers: ['values', 'models', 'stores'],
  transport: ['values', 'models'],
  cookies: ['values', 'models'],
  identity: ['values', 'models', 'cookies'],
  tiers: ['values', 'models', 'stores', 'serializers'],
  diagnostics: ['values', 'models', 'tiers'],
  exchange: [
    'values',
    'models',
    'policy',
    'keys',
    'transport',
    'cookies',
    'identity',
    'tiers',
    'diagnostics',
  ],
  cache: ['values', 'models', 'policy', 'keys', 'stores', 'tiers'],
  har: ['values', 'models', 'policy', 'keys', 'stores', 'transport', 'tiers', 'exchange', 'cache'],
  session: [
    'values',
    'models',
    'policy',
    'keys',
    'serializers',
    'stores',
    'transport',
    'cookies',
    'identity',
    'tiers',
    'diagnostics',
    'exchange',
    'cache',
    'har',
  ],
  global: [
    'values',
    'models',
    'policy',
    'keys',
    'stores',
    'transport',
    'cookies',
    'tiers',
    'diagnostics',
    'exchange',
    'identity',
    'cache',
    'session',
  ],
  otel: ['values', 'diagnostics', 'session'],
  cli: ['values', 'models', 'policy', 'keys', 'serializers', 'stores', 'cache', 'har', 'session', 'global'],
};

/** Packages that one folder keeps to itself. */
const OWNERS = { got: 'transport', cacache: 'stores', redis: 'stores', '@opentelemetry/api': 'otel' };

const layerRules = Object.entries(LAYERS).map(([layer, allowed]) => {
  const barred = Object.keys(LAYERS).filter((other) => other !== layer && !allowed.includes(other));
  const paths = Object.entries(OWNERS)
    .filter(([, owner]) => owner !== layer)
    .map(([name, owner]) => ({ name, message: `Only lib/${owner} imports ${name}.` }));
  const patterns = [
    {
      regex: `^(\\.\\./)+((${barred.join('|')})/|(index|global|otel|quick|redis|register|sqlite)\\.js$)`,
      message: `Imports run one way: lib/${layer} may use ${allowed.join(', ') || 'no other folder'}.`,
    },
  ];
  return { files: [`lib/${layer}/**`], rules: { 'no-restricted-imports': ['error', { paths, patterns }] } };
});

export default defineConfig(
  { ignores: ['build', 'dist', 'coverage', '**/node_modules', '**/.cache'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['lib/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      // An abort rejects with the signal's reason, which may be anything.
      '@typescript-eslint/prefer-promise-reject-errors': [
        'error',
        { allowThrowingUnknown: true, allowThrowingAny: true },
      ],
    },
  },
  {
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true, argsIgnorePattern: '^_' }],
    },
  },
  layerRules,
  { files: ['**/*.cjs', '.ci/**/*.test.js'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  { files: ['.ci/**/*.test.js'], languageOptions: { globals: globals.jest } },
  // chai asserts through property access, as in `expect(x).to.be.true`.
  {
    files: ['spec/**'],
    languageOptions: { globals: globals.mocha },
    rules: { '@typescript-eslint/no-unused-expressions': 'off' },
  },
);
