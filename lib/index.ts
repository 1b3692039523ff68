export { CookieJar } from 'tough-cookie';

export type { VerifyResult } from './cache/catalog.js';
export type { Selector } from './cache/selector.js';
export type {
  CacheDecision,
  CallMessage,
  DiagnosticError,
  DiagnosticMessage,
  DiagnosticReason,
  DiagnosticResponse,
  EvictMessage,
  FaultMessage,
  InvalidateMessage,
  SkipMessage,
  StartMessage,
  WriteMessage,
} from './diagnostics/messages.js';
export type { HarExportOptions, HarExportResult } from './har/export.js';
export type { HarImportOptions, HarImportResult } from './har/import.js';
export { KeyBuilder, type KeyOptions } from './keys/key-builder.js';
export type { CacheStatus } from './models/answer.js';
export type { CacheMode } from './models/call.js';
export type { Entry, EntrySummary } from './models/entry.js';
export {
  BodyTooLargeError,
  NetworkError,
  SessionError,
  SignInError,
  TimeoutError,
  TooManyRedirectsError,
} from './models/errors.js';
export type { HeadersInput } from './models/fields.js';
export type { Link } from './models/links.js';
export type { CacheReasonCode } from './models/reason.js';
export { CachedRequest, type CachedRequestInit } from './models/request.js';
export type { CachedResponseInit, CachedResponseJson } from './models/response-forms.js';
export { CachedResponse, HTTPError, type JsonOptions, type StreamedResponse } from './models/response.js';
export { Policy } from './policy/policy.js';
export type { PolicyOptions } from './policy/rules.js';
export type { UrlPattern, UrlTtl } from './policy/url-rules.js';
export {
  CompressedSerializer,
  type CompressedSerializerOptions,
} from './serializers/compressed-serializer.js';
export { EncryptedSerializer, type EncryptedSerializerOptions } from './serializers/encrypted-serializer.js';
export { Serializer } from './serializers/serializer.js';
export { CachedSession, type ExtendOptions, type SessionOptions } from './session/cached-session.js';
export type { CacheInfo, SessionCache } from './session/cache.js';
export type { CacheError, SessionEvents, Stats } from './session/monitor.js';
export type {
  AfterResponseHook,
  Auth,
  BeforeRequestHook,
  CallOptions,
  DownloadOptions,
  DownloadProgress,
  FetchInit,
  Hooks,
  Params,
  RequestBody,
  ScopeOptions,
  StreamOptions,
} from './session/options.js';
export { DiskStore, type DiskOptions, type DiskStoreOptions } from './stores/disk/disk-store.js';
export { MemoryStore, type MemoryOptions } from './stores/memory-store.js';
export type { BodyHandle, FoundRecord, RecordHead, StoreRecord } from './stores/record.js';
export { Store, type Lookup, type StoreEvent } from './stores/store.js';
export type { EvictEvent } from './tiers/stored-entry.js';
export type { AgentOptions } from './transport/agents.js';
export type { RateLimitOptions } from './transport/rate-limiter.js';
export type { RetryOptions, RetryState } from './transport/retry.js';
export type { HttpsOptions } from './transport/tls.js';
export { TTL_DISABLED, TTL_ONE_DAY, TTL_PERMANENT, type Duration, type Ttl } from './values/duration.js';
export type { Size } from './values/size.js';
