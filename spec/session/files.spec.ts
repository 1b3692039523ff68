import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { NetworkError } from '../../lib/index.js';
import { rejection, until, useWorld } from '../support/world.js';

const LARGE = Buffer.alloc(1024 * 1024, 'large');

describe('the files that a session writes', () => {
  const world = useWorld();
  const at = (...names) => join(world.root, ...names);
  const modeOf = (path) => fs.statSync(path).mode & 0o7777;
  const download = (path, options) => world.session({ disk: false }).download(world.url, path, options);

  function makeFifo() {
    execFileSync('mkfifo', [at('fifo')]);
    return at('fifo');
  }

  /** A null device of the spec's own where it may make one, since root could replace the system's. */
  function makeNullDevice() {
    if (spawnSync('cp', ['-R', '/dev/null', at('null')]).status !== 0)
      fs.symlinkSync('/dev/null', at('null'));
    return at('null');
  }

  function readerOf(fifo) {
    const fd = fs.openSync(fifo, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    const reader = new Socket({ fd, writable: false });
    world.defer(() => reader.destroy());
    return reader;
  }

  const WRITERS = {
    download: async (path) => {
      world.serve(() => 'marker');
      await download(path);
    },
    cookieFile: async (cookieFile) => {
      world.serve(() => ({ headers: { 'set-cookie': 'sid=marker' } }));
      await world.session({ cookieFile, disk: false }).get(world.url);
      expect(world.faults).to.eql([]);
    },
  };

  for (const [name, write] of Object.entries(WRITERS)) {
    describe(name, () => {
      for (const [kind, links, exists] of [
        ['a symlink', () => ({ link: at('real', 'file') }), true],
        ['a relative symlink', () => ({ link: 'real/file' }), true],
        ['a chain of symlinks', () => ({ link: 'real/next', 'real/next': 'file' }), true],
        ['a dangling symlink', () => ({ link: 'real/file' }), false],
        ['`..` after a linked folder', () => ({ link: 'alias/../file', alias: 'real/deep' }), false],
      ]) {
        it(`writes through ${kind}`, async () => {
          fs.mkdirSync(at('real', 'deep'), { recursive: true });
          if (exists) fs.writeFileSync(at('real', 'file'), '');
          for (const [path, target] of Object.entries(links())) fs.symlinkSync(target, at(path));
          await write(at('link'));
          for (const [path, target] of Object.entries(links()))
            expect(fs.readlinkSync(at(path))).to.equal(target);
          expect(fs.readFileSync(at('real', 'file'), 'utf8')).to.contain('marker');
        });
      }

      it('makes the folder that a dangling symlink points into', async () => {
        fs.symlinkSync('new/folder/file', at('link'));
        await write(at('link'));
        expect(fs.readdirSync(at('new', 'folder'))).to.eql(['file']);
      });

      it('refuses a loop of symlinks', async () => {
        fs.symlinkSync('loop', at('loop'));
        expect((await rejection(write(at('loop')))).message).to.contain('ELOOP');
        expect(fs.readlinkSync(at('loop'))).to.equal('loop');
      });

      it('writes into a device', async () => {
        const device = makeNullDevice();
        await write(device);
        expect(fs.statSync(device).isCharacterDevice()).to.equal(true);
      });

      it('takes a name as long as the file system allows', async () => {
        const name = `${'😀'.repeat(62)}.json`;
        await write(at(name));
        expect(fs.readdirSync(world.root)).to.eql([name]);
      });
    });
  }

  it("keeps the owner of a download's file, and gives no cookies to that of an old cookie file", async () => {
    const owner = process.getuid() === 0 ? [1234, 5678] : [process.getuid(), process.getgroups().at(-1)];
    for (const name of ['file', 'jar']) {
      fs.writeFileSync(at(name), '');
      fs.chownSync(at(name), ...owner);
    }
    world.serve(() => ({ headers: { 'set-cookie': 'a=1' } }));
    const session = world.session({ cookieFile: at('jar') });
    await session.download(world.url, at('file'));
    await session.close();
    const [file, jar] = [fs.statSync(at('file')), fs.statSync(at('jar'))];
    expect([file.uid, file.gid, jar.uid]).to.eql([...owner, process.getuid()]);
  });

  it('keeps a cookie file private, whatever its mode was', async () => {
    fs.writeFileSync(at('file'), '', { mode: 0o644 });
    await WRITERS.cookieFile(at('file'));
    expect(modeOf(at('file'))).to.equal(0o600);
  });

  it('refuses a FIFO as a cookie file', async () => {
    const { message } = await rejection(WRITERS.cookieFile(makeFifo()));
    expect(message).to.contain('cookieFile').and.contain('pipe');
  });

  for (const [before, after] of [
    [0o600, 0o600],
    [0o777, 0o777],
    [0o444, 0o444],
    [0o4755, 0o755],
  ]) {
    it(`downloads over a file of mode ${before.toString(8)}, and is never more open than it`, async () => {
      fs.writeFileSync(at('file'), 'older');
      fs.chmodSync(at('file'), before);
      const modes = new Set();
      const onProgress = () => fs.readdirSync(world.root).forEach((name) => modes.add(modeOf(at(name))));
      await download(at('file'), { onProgress });
      expect([modeOf(at('file')), fs.readFileSync(at('file'), 'utf8')]).to.eql([after, '1']);
      expect([...modes].filter((mode) => mode & ~before)).to.eql([]);
    });
  }

  it('gives a new download the mode of any new file', async () => {
    fs.writeFileSync(at('other'), '');
    await download(at('file'));
    expect(modeOf(at('file'))).to.equal(modeOf(at('other')));
  });

  it("leaves a symlink's file as it is after a cut-off body", async () => {
    fs.mkdirSync(at('real'));
    fs.writeFileSync(at('real', 'file'), 'older');
    fs.symlinkSync('real/file', at('link'));
    world.serve((_, response) => void response.write('half', () => response.destroy()));
    expect(await rejection(download(at('link')))).to.be.instanceOf(NetworkError);
    expect([fs.readFileSync(at('link'), 'utf8'), fs.readdirSync(at('real'))]).to.eql(['older', ['file']]);
  });

  it('refuses to download over a folder', async () => {
    fs.mkdirSync(at('folder'));
    expect((await rejection(download(at('folder')))).code).to.equal('EISDIR');
    expect(fs.readdirSync(world.root)).to.eql(['folder']);
  });

  it('downloads into an open file that is named by its descriptor', async () => {
    const fd = fs.openSync(at('log'), 'a');
    world.defer(() => fs.closeSync(fd));
    fs.writeSync(fd, 'before ');
    await download(`/dev/fd/${fd}`);
    fs.writeSync(fd, ' after');
    expect(fs.readFileSync(at('log'), 'utf8')).to.equal('before 1 after');
  });

  it('downloads into a FIFO whose reader comes later', async () => {
    world.serve(() => LARGE);
    const fifo = makeFifo();
    const done = download(fifo);
    await until(() => world.origin.count === 1);
    const [received] = await Promise.all([buffer(readerOf(fifo)), done]);
    expect([received.equals(LARGE), fs.statSync(fifo).isFIFO()]).to.eql([true, true]);
  });

  it('gives up on a FIFO that no one opens, when the body fails', async () => {
    world.serve((_, response) => void response.write('half'));
    const error = await rejection(download(makeFifo(), { signal: AbortSignal.timeout(200) }));
    expect([error.name, fs.readdirSync(world.root)]).to.eql(['TimeoutError', ['fifo']]);
  });

  it("can be aborted while a FIFO's reader stalls", async () => {
    world.serve((_, response) => void response.write(LARGE));
    const [fifo, controller] = [makeFifo(), new AbortController()];
    const reader = readerOf(fifo);
    const failure = rejection(download(fifo, { signal: controller.signal }));
    await once(reader, 'readable');
    controller.abort();
    expect((await failure).name).to.equal('AbortError');
  });

  it("fails when a FIFO's reader leaves", async () => {
    world.serve(() => LARGE);
    const fifo = makeFifo();
    const reader = readerOf(fifo).once('data', () => reader.destroy());
    expect((await rejection(download(fifo))).code).to.equal('EPIPE');
  });
});
