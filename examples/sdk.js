// The openai SDK through session.fetch: the same prompt is paid for once.
import { CachedSession } from 'cached-session';
import OpenAI from 'openai';
import { startOrigin } from './origin.js';

const api = await startOrigin(() => ({
  choices: [{ message: { content: `Answer number ${api.requests}` } }],
}));

const session = new CachedSession({ methods: ['GET', 'POST'], ttl: '30d', cacheDir: api.cacheDir });
const client = new OpenAI({ baseURL: api.url, apiKey: 'not-a-real-key', fetch: session.fetch });

for (const content of ['What is a cache?', 'What is a cookie?', 'What is a cache?']) {
  const completion = await client.chat.completions.create({
    model: 'any',
    messages: [{ role: 'user', content }],
  });
  console.log(`${content} ${completion.choices[0].message.content}`);
}
console.log(`Three prompts, ${api.requests} requests.`);

await session.close();
api.stop();
