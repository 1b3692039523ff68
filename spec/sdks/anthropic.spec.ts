import Anthropic from '@anthropic-ai/sdk';
import { expect } from 'chai';
import { gate, useWorld } from '../support/world.js';
import { outcomeAt } from './support.js';

const MODEL = 'test-model';

function messageOf(content) {
  const usage = { input_tokens: 1, output_tokens: 1 };
  return { id: 'msg_1', type: 'message', role: 'assistant', model: MODEL, content, usage };
}

function eventsOf(pieces) {
  return [
    { type: 'message_start', message: messageOf([]) },
    { type: 'content_block_start', index: 0, content_block: { type: 'text', text: '' } },
    ...pieces.map((text) => ({ type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text } })),
    { type: 'content_block_stop', index: 0 },
    { type: 'message_delta', delta: { stop_reason: 'end_turn' }, usage: { output_tokens: 1 } },
    { type: 'message_stop' },
  ].map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);
}

/** The Messages API. It repeats the prompt, and then the beta and the version if a spec chose them. */
function messagesApi({ headers, body }, response) {
  const { messages, stream } = JSON.parse(body);
  const version = /^2023-.*/.exec(headers['anthropic-version'])?.[0];
  const pieces = [messages[0].content, headers['anthropic-beta'], version].filter(Boolean);
  if (!stream) {
    const message = messageOf([{ type: 'text', text: pieces.join(' ') }]);
    return { headers: { 'content-type': 'application/json' }, body: JSON.stringify(message) };
  }
  response.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-cache' });
  for (const event of eventsOf(pieces.join(' ').split(/(?= )/))) response.write(event);
  response.end();
}

const paramsOf = (content) => ({ model: MODEL, max_tokens: 16, messages: [{ role: 'user', content }] });

describe("Anthropic's SDK", () => {
  const world = useWorld();
  let session, client;

  const connect = (options) =>
    new Anthropic({ baseURL: world.url, apiKey: 'key-1', fetch: session.fetch, maxRetries: 0, ...options });
  const answerTo = (call) =>
    outcomeAt(
      world.origin,
      call.then(({ content }) => content[0].text),
    );
  const ask = (prompt, options) => answerTo(client.messages.create(paramsOf(prompt), options));

  beforeEach(() => {
    world.serve(messagesApi);
    session = world.session({ methods: ['GET', 'POST'] });
    client = connect();
  });

  describe('headers about the client', () => {
    it('hits on the same prompt, and on no other', async () => {
      expect([await ask('a'), await ask('b'), await ask('a')]).to.eql(['sent:a', 'sent:b', 'hit:a']);
    });

    it('answers a first attempt with what a retry stored', async () => {
      const overloaded = { status: 529, headers: { 'retry-after-ms': '1' } };
      world.serve((request, response) =>
        request.number === 1 ? overloaded : messagesApi(request, response),
      );
      expect(await ask('a', { maxRetries: 1 })).to.equal('sent:a');
      expect(world.origin.last.headers).to.include({ 'x-stainless-retry-count': '1' });
      expect(await ask('a')).to.equal('hit:a');
    });

    it('hits under another timeout', async () => {
      await ask('a', { timeout: 30_000 });
      expect(world.origin.last.headers).to.include({ 'x-stainless-timeout': '30' });
      expect(await ask('a', { timeout: 60_000 })).to.equal('hit:a');
    });

    it('hits after an upgrade of the SDK and of Node', async () => {
      const older = {
        'user-agent': 'Anthropic/JS 0.1.0',
        'x-stainless-package-version': '0.1.0',
        'x-stainless-runtime-version': 'v18.0.0',
      };
      await ask('a', { headers: older });
      expect(world.origin.last.headers).to.include(older);
      expect(await ask('a')).to.equal('hit:a');
    });
  });

  describe('headers that choose the answer', () => {
    it('keeps an entry for each beta', async () => {
      const askWith = (...betas) =>
        answerTo(client.beta.messages.create({ ...paramsOf('a'), ...(betas.length && { betas }) }));
      const askAll = async () => [await askWith(), await askWith('one'), await askWith('one', 'two')];
      expect(await askAll()).to.eql(['sent:a', 'sent:a one', 'sent:a one,two']);
      expect(await askAll()).to.eql(['hit:a', 'hit:a one', 'hit:a one,two']);
    });

    it('keeps an entry for each version of the API', async () => {
      const askWith = (version) => ask('a', { headers: { 'anthropic-version': version } });
      const askAll = async () => [await askWith('2023-01-01'), await askWith('2023-06-01')];
      expect(await askAll()).to.eql(['sent:a 2023-01-01', 'sent:a 2023-06-01']);
      expect(await askAll()).to.eql(['hit:a 2023-01-01', 'hit:a 2023-06-01']);
    });
  });

  describe('streaming', () => {
    async function piecesOf(prompt, options) {
      const pieces = [];
      const stream = client.messages.stream(paramsOf(prompt), options);
      await stream.on('text', (text) => pieces.push(text)).finalMessage();
      return pieces.join('|');
    }
    const stream = (...args) => outcomeAt(world.origin, piecesOf(...args));

    it('replays a stream event by event, apart from the whole message', async () => {
      const askBoth = async () => [await stream('a b c'), await ask('a b c')];
      expect(await askBoth()).to.eql(['sent:a| b| c', 'sent:a b c']);
      expect(await askBoth()).to.eql(['hit:a| b| c', 'hit:a b c']);
    });

    it('keeps a stream for each beta', async () => {
      const askBoth = async () => [
        await stream('a'),
        await stream('a', { headers: { 'anthropic-beta': 'one' } }),
      ];
      expect(await askBoth()).to.eql(['sent:a', 'sent:a| one']);
      expect(await askBoth()).to.eql(['hit:a', 'hit:a| one']);
    });
  });

  describe('inside withOptions', () => {
    it('neither reads nor stores with `ttl: 0`', async () => {
      await ask('a');
      const answers = await session.withOptions({ ttl: 0 }, async () => [await ask('a'), await ask('b')]);
      expect([...answers, await ask('b'), await ask('b')]).to.eql(['sent:a', 'sent:b', 'sent:b', 'hit:b']);
    });

    it('stores for the `ttl` given', async () => {
      await session.withOptions({ ttl: 60 }, () => ask('brief'));
      await ask('lasting');
      world.tick(59);
      expect(await ask('brief')).to.equal('hit:brief');
      world.tick(2);
      expect([await ask('brief'), await ask('lasting')]).to.eql(['sent:brief', 'hit:lasting']);
    });

    it('tags the calls made inside, and no others', async () => {
      await session.withOptions({ tags: ['draft'] }, async () => [await ask('a'), await ask('b')]);
      await ask('c');
      expect(await session.cache.delete({ tag: 'draft' })).to.equal(2);
      expect([await ask('a'), await ask('b'), await ask('c')]).to.eql(['sent:a', 'sent:b', 'hit:c']);
    });

    it('leaves a call alone that is made outside meanwhile', async () => {
      await ask('a');
      const { open, opened } = gate();
      const inside = session.withOptions({ ttl: 0 }, () => opened.then(() => ask('a')));
      const outside = await ask('a');
      open();
      expect([outside, await inside]).to.eql(['hit:a', 'sent:a']);
    });
  });
});
