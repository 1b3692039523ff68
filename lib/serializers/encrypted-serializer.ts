import { createCipheriv, createDecipheriv, createSecretKey, randomBytes, type KeyObject } from 'node:crypto';
import type { Entry, EntryHead } from '../models/entry.js';
import type { RecordHead, StoreRecord } from '../stores/record.js';
import { invalid, invalidSecret, type Awaitable } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import { Serializer } from './serializer.js';

export interface EncryptedSerializerOptions {
  /** 32 random bytes, or the same as hex or base64 text. */
  key: Uint8Array | string;
  /** Makes the record that is then encrypted, for instance a `CompressedSerializer`. Default: a plain `Serializer`. */
  inner?: Serializer;
}

const CIPHER = 'aes-256-gcm';
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/**
 * Encrypts bodies and metadata with AES-256-GCM. A wrong key or an altered record is a miss and a `cacheError`.
 * No byte is served before all are authenticated, so streams are collected, up to `maxBodySize`.
 */
export class EncryptedSerializer extends Serializer {
  readonly #key: KeyObject;
  readonly #inner: Serializer;

  constructor(options: EncryptedSerializerOptions) {
    super();
    checkOptionNames('EncryptedSerializer', options, ['key', 'inner']);
    const { key, inner = new Serializer() } = options;
    if (!(inner instanceof Serializer)) throw invalid('inner', inner, 'a Serializer');
    this.#key = parseKey(key);
    this.#inner = inner;
  }

  override async serialize(entry: Entry): Promise<StoreRecord> {
    const { body: plainBody, ...plainHead } = await this.#inner.serialize(entry);
    const { version, namespace, expiresAt, deadAt, group, epoch } = plainHead;
    const size = NONCE_BYTES + plainBody.byteLength + TAG_BYTES;
    const envelope = { version, namespace, size, expiresAt, deadAt, group, epoch, codec: CIPHER };
    // Two seals, so that a listing reads no bodies. The first vouches for the envelope, the second for the first.
    const meta = this.#seal(Buffer.from(JSON.stringify(plainHead)), describe(envelope)).toString('base64');
    return { ...envelope, meta, body: this.#seal(plainBody, meta) };
  }

  override async deserialize(record: StoreRecord): Promise<Entry> {
    return this.#inner.deserialize({ ...this.#openHead(record), body: this.#open(record.body, record.meta) });
  }

  /** @internal */
  override deserializeHead(record: RecordHead): Awaitable<EntryHead | undefined> {
    const isOurs = this.isUnchangedFrom(EncryptedSerializer);
    return isOurs ? this.#inner.deserializeHead(this.#openHead(record)) : undefined;
  }

  #openHead(record: RecordHead): RecordHead {
    return JSON.parse(
      this.#open(Buffer.from(record.meta, 'base64'), describe(record)).toString(),
    ) as RecordHead;
  }

  #seal(plain: Uint8Array, context: string): Buffer {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.#key, nonce).setAAD(Buffer.from(context));
    return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  #open(sealed: Uint8Array, context: string): Buffer {
    try {
      const nonce = sealed.subarray(0, NONCE_BYTES);
      const decipher = createDecipheriv(CIPHER, this.#key, nonce, { authTagLength: TAG_BYTES });
      decipher.setAAD(Buffer.from(context)).setAuthTag(sealed.subarray(-TAG_BYTES));
      return Buffer.concat([decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
    } catch (cause) {
      throw new Error('The record could not be decrypted: the key is wrong, or the record was altered', {
        cause,
      });
    }
  }
}

function describe({ version, namespace, expiresAt, deadAt, group, epoch }: Omit<RecordHead, 'meta'>): string {
  return JSON.stringify([version, namespace, expiresAt, deadAt, group, epoch]);
}

function parseKey(key: unknown): KeyObject {
  let bytes = key;
  if (typeof key === 'string' && /^[\da-f]{64}$/i.test(key.trim())) bytes = Buffer.from(key.trim(), 'hex');
  else if (typeof key === 'string' && /^[\w+/-]{43}=?$/.test(key.trim())) bytes = Buffer.from(key, 'base64');
  if (bytes instanceof Uint8Array && bytes.byteLength === KEY_BYTES) return createSecretKey(bytes);
  throw invalidSecret('key', key, '32 bytes, such as crypto.randomBytes(32), or the same in hex or base64');
}
