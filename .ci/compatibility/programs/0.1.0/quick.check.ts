import quick, { clearCache, del, delete as remove, get, getCacheInfo, head } from 'cached-session/quick';
import {
  options,
  patch,
  post,
  put,
  request,
  type QuickCacheOptions,
  type QuickOptions,
} from 'cached-session/quick';
import { equal, ORIGIN } from './support.js';

const place: QuickCacheOptions = { cacheDir: 'quick' };
const call: QuickOptions = { ...place, ttl: '1h' };
const verbs = [
  ['GET', get, quick.get],
  ['HEAD', head, quick.head],
  ['POST', post, quick.post],
  ['PUT', put, quick.put],
  ['PATCH', patch, quick.patch],
  ['DELETE', del, quick.del],
  ['DELETE', remove, quick.delete],
  ['OPTIONS', options, quick.options],
] as const;

for (const [index, [method, named, member]] of verbs.entries()) {
  const url = `${ORIGIN}/status?code=404&call=${index}`;
  const miss = await named(url, call);
  equal([miss.request.method, miss.cacheStatus], [method, 'miss']);
  const hits = [
    await member(url, call),
    await request(method, url, call),
    await quick.request(method, url, place),
  ];
  for (const hit of hits) equal([hit.cacheStatus, hit.text()], ['hit', miss.text()]);
}
equal([(await getCacheInfo(place)).entries, (await quick.getCacheInfo()).entries], [verbs.length, 0]);
equal([await clearCache(place), await quick.clearCache(place)], [verbs.length, 0]);
