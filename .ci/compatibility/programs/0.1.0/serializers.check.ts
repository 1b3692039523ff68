import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import {
  CachedSession,
  CompressedSerializer,
  DiskStore,
  EncryptedSerializer,
  Serializer,
} from 'cached-session';
import type {
  CompressedSerializerOptions,
  EncryptedSerializerOptions,
  Entry,
  StoreRecord,
} from 'cached-session';
import { watchOverrides } from './overrides.js';
import { collect, equal, ORIGIN } from './support.js';

const mark = (entry: Entry, name: string): Entry => ({
  ...entry,
  headers: [...entry.headers, [name, 'yes']],
});

class Plain extends Serializer {
  override serialize(entry: Entry): StoreRecord | Promise<StoreRecord> {
    return super.serialize(mark(entry, 'x-written'));
  }
  override async deserialize(record: StoreRecord): Promise<Entry> {
    return mark(await super.deserialize(record), 'x-read');
  }
}

class Compressed extends CompressedSerializer {
  override serialize(entry: Entry): Promise<StoreRecord> {
    return super.serialize(mark(entry, 'x-written'));
  }
  override async deserialize(record: StoreRecord): Promise<Entry> {
    return mark(await super.deserialize(record), 'x-read');
  }
}

class Encrypted extends EncryptedSerializer {
  override serialize(entry: Entry): Promise<StoreRecord> {
    return super.serialize(mark(entry, 'x-written'));
  }
  override deserialize(record: StoreRecord): Promise<Entry> {
    return super.deserialize(record).then((entry) => mark(entry, 'x-read'));
  }
}

/** It names each field, so it breaks if an entry or a record gains one that it can't do without. */
class OwnFormat extends Serializer {
  override serialize(entry: Entry): StoreRecord {
    const { body, ...head } = mark(entry, 'x-written');
    const { namespace, size, expiresAt, deadAt, group, epoch } = head;
    const envelope = { namespace, size, expiresAt, deadAt, group, epoch };
    return { version: 1, ...envelope, codec: 'own', verbatim: false, meta: JSON.stringify(head), body };
  }
  override deserialize({ namespace, size, expiresAt, deadAt, group, epoch, meta, body }: StoreRecord): Entry {
    const head = JSON.parse(meta) as Entry;
    const { key, method, url, status, statusText, headers, history, requestedAt, receivedAt } = head;
    const { lifetimeSource, ruleEndsAt, followsOrigin, vary, tags, placeholder } = head;
    const entry: Entry = {
      ...{ namespace, size, expiresAt, deadAt, group, epoch, body },
      ...{ key, method, url, status, statusText, headers, history, requestedAt, receivedAt },
      ...{ lifetimeSource, ruleEndsAt, followsOrigin, vary, tags, placeholder },
    };
    return mark(entry, 'x-read');
  }
}

const watchers = [Plain, Compressed, Encrypted, OwnFormat].map(watchOverrides);
const compression: CompressedSerializerOptions = { level: 1 };
const encryption: EncryptedSerializerOptions = { key: new Uint8Array(32), inner: new Serializer() };
const cases: [Serializer, string | undefined][] = [
  [new Plain(), undefined],
  [new Compressed(compression), 'gzip'],
  [new Encrypted(encryption), 'aes-256-gcm'],
  [new OwnFormat(), 'own'],
];

for (const [serializer, codec] of cases) {
  const { name } = serializer.constructor;
  const store = new DiskStore({ cacheDir: name });
  await using session = new CachedSession({ baseUrl: ORIGIN, store, serializer, memory: false });
  await session.get('/small');
  equal(
    (await collect(store.heads())).map(([, head]) => head.codec),
    [codec],
  );

  // A large stream would skip a built-in serializer, but never a subclass.
  for (const path of ['/small', '/large']) {
    const first = await buffer((await session.stream(path)).body);
    const { cacheStatus, headers, body } = await session.get(path);
    assert.equal(cacheStatus, 'hit', `${name} stores ${path}`);
    assert.ok(body.equals(first), `${name} keeps the body of ${path}`);
    assert.ok(headers.has('x-written'), `${name}.serialize() takes effect for ${path}`);
    assert.ok(headers.has('x-read'), `${name}.deserialize() takes effect for ${path}`);
  }
  equal((await session.cache.info()).entries, 2);
}
for (const assertCalled of watchers) assertCalled();
