import { createRequire } from 'node:module';
import type * as Api from '@opentelemetry/api';

const require = createRequire(import.meta.url);

let api: typeof Api | undefined;

/** On demand, so that a program can import this entry and use it only where OpenTelemetry is installed. */
export function loadApi(): typeof Api {
  try {
    return (api ??= require('@opentelemetry/api') as typeof Api);
  } catch (cause) {
    const advice = 'Install it with: npm install @opentelemetry/api';
    throw new Error(`instrument needs the \`@opentelemetry/api\` package. ${advice}`, { cause });
  }
}
