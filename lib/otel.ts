export { instrument } from './otel/instrument.js';
