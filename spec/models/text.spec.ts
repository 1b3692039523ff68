import { expect } from 'chai';
import { CachedResponse } from '../../lib/index.js';
import { useWorld } from '../support/world.js';

const JSON_TYPE = 'application/json';

const bytesOf = (...parts) =>
  Buffer.concat(parts.map((part) => Buffer.from(typeof part === 'number' ? [part] : part)));

function utf32(text) {
  const points = Uint32Array.from([...text], (character) => character.codePointAt(0));
  return Buffer.from(points.buffer);
}

const WIDE = {
  'utf-16le': (text) => Buffer.from(text, 'utf16le'),
  'utf-16be': (text) => Buffer.from(text, 'utf16le').swap16(),
  'utf-32le': utf32,
  'utf-32be': (text) => utf32(text).swap32(),
};

describe('the text of a sloppy body', () => {
  const world = useWorld();

  function served(body, type) {
    world.serve(() => ({ headers: type ? { 'content-type': type } : {}, body }));
    return world.session({ disk: false }).get(world.url);
  }

  for (const type of [JSON_TYPE, 'text/plain', 'text/html', undefined]) {
    it(`keeps windows-1252 in which two bytes happen to be UTF-8, as ${type}`, async () => {
      expect((await served(bytesOf(0x84, 'Spa', 0xdf, 0x93), type)).text()).to.equal('„Spaß“');
    });

    it(`knows code pages by number, as ${type}`, async () => {
      expect((await served(bytesOf(0xc7, 0xd1), `${type || 'text/plain'}; charset=CP949`)).text()).to.equal(
        '한',
      );
    });

    it(`loses only the stray bytes of UTF-8, as ${type}`, async () => {
      for (const [body, text] of [
        [bytesOf('["Zürich","', 0xe9, '"]'), '["Zürich","\ufffd"]'],
        [bytesOf('["', 0xff, 0xfe, 0xfd, '","Zürich"]'), '["\ufffd\ufffd\ufffd","Zürich"]'],
        [bytesOf('日本語').subarray(0, -1), '日本\ufffd'],
      ]) {
        const response = await served(body, type);
        expect([response.encoding, response.text()]).to.eql(['utf-8', text]);
      }
    });

    it(`still reads windows-1252, even where two bytes happen to be UTF-8, as ${type}`, async () => {
      expect((await served(bytesOf('"Z', 0xfc, 'rich"'), type)).json()).to.equal('Zürich');
      const quoted = bytesOf('"', 0x84, 'S', 0xfc, 'dstra', 0xdf, 0x93, '"');
      expect((await served(quoted, type)).json()).to.equal('„Südstraß“');
    });
  }

  for (const [encoding, encode] of Object.entries(WIDE)) {
    it(`parses JSON in ${encoding}, with or without a BOM`, async () => {
      const types = [JSON_TYPE, `${JSON_TYPE}; charset=utf-8`, 'text/plain; charset=utf-16', undefined];
      for (const type of types) {
        for (const start of ['', '\r\n', '\ufeff']) {
          const response = await served(encode(`${start}{"city":"Zürich 😀"}`), type);
          expect([response.encoding, response.json()]).to.eql([encoding, { city: 'Zürich 😀' }]);
          expect(response.text(response.encoding)).to.equal(response.text());
        }
      }
      for (const value of [7, '一', null])
        expect((await served(encode(JSON.stringify(value)), JSON_TYPE)).json()).to.equal(value);
    });

    it(`reads XML in ${encoding} without a BOM`, async () => {
      const xml = '<?xml version="1.0"?><city>Zürich</city>';
      expect((await served(encode(xml), 'application/xml')).text()).to.equal(xml);
    });
  }

  it('marks what is no character in UTF-32', async () => {
    const body = bytesOf(utf32('\ufeffa\ud800'), 0xff, 0xff, 0xff, 0xff, 0x61);
    expect((await served(body)).text()).to.equal('a\ufffd\ufffd\ufffd');
  });

  it("doesn't take NUL as a separator for UTF-16", async () => {
    expect((await served('a\0b\0', 'text/plain')).text()).to.equal('a\0b\0');
    expect((await served('[\0]\0', 'text/plain; charset=utf-8')).text()).to.equal('[\0]\0');
  });

  for (const content of ['text/html; charset=', 'text/html; charset', 'charset = ', 'charset charset']) {
    it(`passes over a meta tag whose content is "${content}"`, async () => {
      const broken = `<meta http-equiv="content-type" content="${content}">`;
      expect((await served(`${broken}é`, 'text/html')).text()).to.equal(`${broken}é`);
      const later = `${broken}<!-- <meta charset=koi8-r> --><meta charset=windows-1251>`;
      expect((await served(bytesOf(later, 0xc4, 0xe0), 'text/html')).text()).to.equal(`${later}Да`);
    });
  }

  it('finds the charset among spaces and quotes', () => {
    const headers = { 'content-type': `text/plain ; charset = " windows-1251"` };
    expect(new CachedResponse({ url: world.url, headers, body: bytesOf(0xc4) }).text()).to.equal('Д');
  });
});
