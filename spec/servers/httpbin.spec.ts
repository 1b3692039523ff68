import { expect } from 'chai';
import { describeWith, startHttpbin } from '../support/servers.js';
import { useWorld } from '../support/world.js';

describeWith(['httpbin'], 'against httpbin', () => {
  const world = useWorld();
  let httpbin;
  before(async () => (httpbin = await startHttpbin()));
  after(() => httpbin.stop());
  const open = (options) => world.session({ baseUrl: httpbin.url, ...options });

  it('caches a redirect chain with its history', async () => {
    await open().get('/redirect/3');
    const hit = await open().get('/redirect/3');
    expect([hit.source, hit.url, hit.history.map(({ status }) => status)]).to.eql([
      'disk',
      `${httpbin.url}/get`,
      [302, 302, 302],
    ]);
  });

  it('sets, sends and deletes cookies across redirects', async () => {
    const session = open({ ttl: 0 });
    expect((await session.get('/cookies/set?a=1&b=2')).json().cookies).to.eql({ a: '1', b: '2' });
    expect((await session.get('/cookies/delete?a=')).json().cookies).to.eql({ b: '2' });
  });

  it('authenticates, and gives a cached success to nobody else', async () => {
    const session = open();
    const statuses = [];
    for (const password of ['right', 'wrong', 'right']) {
      const response = await session.get('/basic-auth/me/right', { auth: { username: 'me', password } });
      statuses.push(`${response.status} ${response.cacheStatus}`);
    }
    expect(statuses).to.eql(['200 miss', '401 miss', '200 hit']);
    expect((await session.get('/bearer', { auth: { bearer: 't' } })).json().token).to.equal('t');
  });

  it('decodes each encoding, live and from disk', async () => {
    for (const session of [open(), open()]) {
      for (const [path, flag] of [
        ['/gzip', 'gzipped'],
        ['/deflate', 'deflated'],
        ['/brotli', 'brotli'],
      ]) {
        expect((await session.get(path)).json()[flag]).to.equal(true);
      }
      expect((await session.get(`/base64/${Buffer.from('€€€').toString('base64')}`)).text()).to.equal('€€€');
    }
  });

  it('resolves for every status, and stores those that are asked for', async () => {
    const session = open({ statuses: [200, 204, 404] });
    for (const status of [200, 204, 404, 418, 500]) {
      await session.get(`/status/${status}`);
      expect(await session.get(`/status/${status}`)).to.include({ status, fromCache: status <= 404 });
    }
  });

  it('sends JSON, forms and files that the server can read', async () => {
    const session = open();
    const body = new FormData();
    body.set('file', new Blob(['content']), 'a.txt');
    expect((await session.put('/put', { json: { a: 'é' } })).json().json).to.eql({ a: 'é' });
    expect((await session.patch('/patch', { form: { a: ['é', 2] } })).json().form).to.eql({ a: ['é', '2'] });
    expect((await session.post('/post', { body })).json().files).to.eql({ file: 'content' });
  });
});
