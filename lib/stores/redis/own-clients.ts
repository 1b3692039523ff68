import { ignore } from '../../values/queue.js';
import { throwIfOutage } from './faults.js';
import type { Client, Cluster, Connectable, RedisModule } from './node-redis.js';

/**
 * node-redis would reconnect on a timer that keeps the process alive, and hide the gap.
 * The options are new each time, since it writes a URL's host and port into them.
 */
function clientOptions(socket?: object) {
  return { socket: { ...socket, reconnectStrategy: false }, disableOfflineQueue: true };
}

/** The node-redis clients that one link has made. None reconnects or keeps the process alive, and all end together. */
export class OwnClients {
  readonly #closers: (() => void)[] = [];
  #cluster: Cluster | undefined;
  #isClosed = false;

  /** Connects to a URL, which may be that of any node of a cluster. */
  async dial(redis: RedisModule, url: string): Promise<Client | Cluster> {
    const client = await this.#connect(() => redis.createClient({ url, ...clientOptions() }), ignore);
    if (!(await isClusterNode(client))) return client;
    destroy(client);
    return this.#dialCluster(redis, url);
  }

  /** Another connection to the same server, with the same credentials. */
  duplicate(client: Client, onError: (error: Error) => void = ignore): Promise<Client> {
    const options = clientOptions(client.options?.socket);
    return this.#connect(
      () => client.duplicate({ ...options, clientSideCache: undefined, pingInterval: undefined }),
      onError,
    );
  }

  /** A cluster opens sockets as it goes, and each would keep the process alive. */
  unref(): void {
    if (this.#cluster) for (const { client } of this.#cluster.masters) client?.unref();
  }

  close(): void {
    this.#isClosed = true;
    for (const close of this.#closers.splice(0)) close();
  }

  throwIfClosed(): void {
    if (this.#isClosed) throw new Error('The connection was given up');
  }

  async #connect(create: () => Client, onError: (error: Error) => void): Promise<Client> {
    this.throwIfClosed();
    const client = create();
    client.on('error', onError);
    client.unref();
    // node-redis 5 leaves a socket open for good if its client is destroyed before it has connected.
    client.once('connect', () => {
      if (this.#isClosed) destroy(client);
      else this.#closers.push(() => destroy(client));
    });
    await client.connect();
    return client;
  }

  async #dialCluster(redis: RedisModule, url: string): Promise<Cluster> {
    this.throwIfClosed();
    const { username, password, protocol } = new URL(url);
    const defaults = {
      ...clientOptions({ tls: protocol === 'rediss:' }),
      username: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password) || undefined,
    };
    const cluster = redis.createCluster({ rootNodes: [{ url }], defaults, minimizeConnections: true });
    this.#cluster = cluster;
    this.#closers.push(() => destroy(cluster));
    // `connect` says only that no node was available, and the event says why.
    let cause: Error | undefined;
    cluster.on('error', (error) => (cause = error));
    await cluster.connect().catch((error: unknown) => Promise.reject(cause ?? error));
    this.throwIfClosed();
    return cluster;
  }
}

/** INFO comes first, since some proxies answer CLUSTER SLOTS too; but many users have no right to it. */
async function isClusterNode(client: Client): Promise<boolean> {
  const info = await client.sendCommand(['INFO', 'cluster']).then(String, throwIfOutage);
  if (info !== undefined) return info.includes('cluster_enabled:1');
  return Array.isArray(await client.sendCommand(['CLUSTER', 'SLOTS']).catch(throwIfOutage));
}

function destroy(client: Connectable): void {
  try {
    client.destroy();
  } catch {
    // It was closed already.
  }
}
