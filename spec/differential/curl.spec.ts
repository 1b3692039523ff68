import { execFile, execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import sinon from 'sinon';
import { describeWith } from '../support/servers.js';
import { useWorld } from '../support/world.js';
import { DIFFERENCES, OK, REQUESTS, responses } from './curl-rows.js';

/** Each client names itself and its codings, and Node says that it keeps the connection. */
const OWN_HEADERS = /^(user-agent|accept-encoding|connection):/i;

const DOCS = readFileSync(new URL('../../docs/servers.md', import.meta.url), 'utf8');

describeWith(['curl', 'zstd'], 'session.get beside curl', () => {
  const world = useWorld();
  beforeEach(() => {
    const warn = sinon.stub(process, 'emitWarning');
    world.defer(() => warn.restore());
  });

  async function byCurl(url, { headers = {}, curl = [] }) {
    const file = join(world.root, 'body');
    rmSync(file, { force: true });
    const given = Object.entries(headers).flatMap(([name, value]) => [
      '-H',
      value === '' ? `${name};` : `${name}:${value === null ? '' : ` ${value}`}`,
    ]);
    const flags = ['-q', '-sgL', '--compressed', '--noproxy', '*', '--max-redirs', '10', '-m', '5', '-b', ''];
    const run = promisify(execFile)('curl', [
      ...flags,
      ...given,
      ...curl,
      '-o',
      file,
      '-w',
      '%{http_code}',
      url,
    ]);
    return run.then(
      ({ stdout }) => `${stdout} ${readFileSync(file, { encoding: 'latin1', flag: 'a+' })}`,
      () => 'fails',
    );
  }

  const bySession = (url, { headers, options }) =>
    world
      .session({ disk: false })
      .get(url, { headers, ...options })
      .then(
        ({ status, body }) => `${status} ${body.toString('latin1')}`,
        () => 'fails',
      );

  function compare(title, row) {
    const difference = DIFFERENCES[title];
    it(`${difference ? 'differs, as the docs say,' : 'agrees'} on ${title}`, async () => {
      const raw = await world.startRaw((_, head) =>
        row.answer && / \/(a\/)?start /.test(head) ? row.answer : OK,
      );
      const url = (row.url ?? 'http://HOST/start').replace('HOST', `127.0.0.1:${raw.port}`);
      const results = [];
      for (const client of [byCurl, bySession]) {
        const got = await client(url, row);
        const saw = raw.heads.splice(0).map((head) =>
          head
            .split('\r\n')
            .map((line) => line.trim())
            .filter((line) => !OWN_HEADERS.test(line))
            .sort(),
        );
        results.push({ got, saw });
      }
      const [curl, ours] = results;
      expect(ours.saw.length + curl.saw.length, 'requests').to.be.above(0);
      if (!difference) return void expect(ours).to.eql(curl);
      if (!difference.dependsOnCurl) expect(ours).to.not.eql(curl);
      expect(`${ours.got}\n${ours.saw.join('\n')}`).to.contain(difference.ours);
      expect(DOCS).to.contain(difference.docs);
    });
  }

  const rows = { ...REQUESTS };
  for (const [title, answer] of Object.entries(
    responses((input) => execFileSync('zstd', ['-c'], { input })),
  )) {
    rows[title] = typeof answer === 'object' && 'answer' in answer ? answer : { answer };
  }
  for (const [title, row] of Object.entries(rows)) compare(title, row);

  it('lists no difference that has no row', () => {
    expect(rows).to.include.all.keys(DIFFERENCES);
  });
});
