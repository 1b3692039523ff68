import { LRUCache } from 'lru-cache';
import { getPublicSuffix } from 'tough-cookie';

const sites = new LRUCache<string, string>({
  max: 1000,
  memoMethod: (host) =>
    getPublicSuffix(host, { allowSpecialUseDomain: true, ignoreError: true }) ?? host.replace(/[[\]]/g, ''),
});

/** The hosts that can share cookies with this one, as their registrable domain. */
export function siteOfHost(host: string): string {
  return sites.memo(host);
}

export function siteOf(url: string): string {
  return siteOfHost(new URL(url).hostname);
}
