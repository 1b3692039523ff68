import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer as createTlsServer } from 'node:https';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { until } from './world.js';

const SYSTEM_PYTHON = '/usr/bin/python3';
const PYTHON_MODULES = ['httpbin', 'django'];

function locate(program) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, program)).find((path) => existsSync(path));
}

const isInstalled = (name) =>
  PYTHON_MODULES.includes(name)
    ? spawnSync(SYSTEM_PYTHON, ['-c', `import ${name}`]).status === 0
    : !!locate(name);

/** A suite that needs programs. Without them it is skipped, and its title says why. */
export function describeWith(programs, title, suite) {
  const missing = programs.filter((name) => !isInstalled(name));
  if (missing.length === 0) describe(title, suite);
  else describe.skip(`${title} (skipped: ${missing.join(' and ')} not installed)`, suite);
}

export async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

function isListening(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(!!socket.destroy()));
    socket.on('error', () => resolve(false));
  });
}

/** Readable by all, since nginx and squid drop root. */
function scratchDir() {
  const dir = mkdtempSync(join(tmpdir(), 'cached-session-server-'));
  chmodSync(dir, 0o777);
  return dir;
}

async function launch(command, args, port, dir) {
  const child = spawn(command, args, { stdio: 'ignore', cwd: dir });
  const exited = once(child, 'exit');
  await until(() => isListening(port));
  const stop = async () => {
    child.kill('SIGKILL');
    await exited;
    rmSync(dir, { recursive: true, force: true });
  };
  return { child, port, dir, stop, url: `http://127.0.0.1:${port}` };
}

/** A self-signed certificate for 127.0.0.1. */
export function makeCertificate(dir, name = 'server') {
  const [keyPath, certPath] = [join(dir, `${name}.key`), join(dir, `${name}.crt`)];
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', keyPath];
  const subject = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', ['req', '-x509', '-days', '2', ...key, ...subject, '-out', certPath], {
    stdio: 'ignore',
  });
  return { keyPath, certPath, key: readFileSync(keyPath), cert: readFileSync(certPath) };
}

export async function startTlsOrigin(world, handler, options = {}) {
  const { key, cert } = makeCertificate(world.root, `origin${Math.random()}`);
  const origin = await world.startOrigin(handler, (listener) =>
    createTlsServer({ key, cert, ...options }, listener),
  );
  return { origin, cert, url: origin.url.replace('http', 'https') };
}

/** `directives` go in its `server` block. */
export async function startNginx({ http2 = false, directives = '' } = {}) {
  const dir = scratchDir();
  const [port, tlsPort] = [await freePort(), await freePort()];
  const { keyPath, certPath, cert } = makeCertificate(dir);
  const root = join(dir, 'www');
  mkdirSync(root);
  const temporaries = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (use) => `${use}_temp_path ${dir};`,
  );
  writeFileSync(
    join(dir, 'nginx.conf'),
    `daemon off; master_process off; pid ${dir}/pid; error_log ${dir}/error.log; events {}
    http {
      ${temporaries.join(' ')}
      log_format short '$status $uri'; access_log ${dir}/access.log short;
      types { text/plain txt; application/octet-stream bin; }
      gzip on; gzip_types text/plain; gzip_vary on;
      server {
        listen 127.0.0.1:${port}; listen 127.0.0.1:${tlsPort} ssl${http2 ? ' http2' : ''};
        ssl_certificate ${certPath}; ssl_certificate_key ${keyPath};
        root ${root};
        location /expires/ { alias ${root}/; expires 1h; }
        ${directives}
      }
    }`,
  );
  const server = await launch(locate('nginx'), ['-e', 'stderr', '-c', join(dir, 'nginx.conf')], port, dir);
  const log = () => readFileSync(join(dir, 'access.log'), 'utf8').trim().split('\n');
  return { ...server, root, cert, log, tlsUrl: `https://127.0.0.1:${tlsPort}` };
}

/** It compresses text, and labels a `.gz` file as a gzip coding, as many sites are set up to. */
export async function startApache() {
  const dir = scratchDir();
  const port = await freePort();
  const root = join(dir, 'www');
  mkdirSync(root);
  const modules = ['mpm_prefork', 'authz_core', 'mime', 'filter', 'deflate', 'brotli'].map(
    (name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`,
  );
  writeFileSync(
    join(dir, 'httpd.conf'),
    `${modules.join('\n')}
    ServerName localhost
    Listen 127.0.0.1:${port}
    PidFile ${dir}/pid
    ErrorLog ${dir}/error.log
    CustomLog ${dir}/access.log "%>s %U"
    User nobody
    Group nogroup
    DocumentRoot ${root}
    TypesConfig /dev/null
    AddType text/plain .txt
    AddType text/css .css
    AddType application/x-tar .tar
    AddEncoding gzip .gz
    AddOutputFilterByType DEFLATE text/plain
    AddOutputFilterByType BROTLI_COMPRESS text/css
    LimitRequestBody 1000
    KeepAlive Off`,
  );
  const server = await launch(locate('apache2'), ['-X', '-f', join(dir, 'httpd.conf')], port, dir);
  return { ...server, root, log: () => readFileSync(join(dir, 'access.log'), 'utf8').trim().split('\n') };
}

export async function startHttpbin() {
  const port = await freePort();
  const script = `from httpbin import app; app.run(host='127.0.0.1', port=${port}, threaded=True)`;
  return launch(SYSTEM_PYTHON, ['-c', script], port, scratchDir());
}

/** The site in django-site.py, in the shape of those in sites.ts. */
export async function startDjango() {
  const port = await freePort();
  const script = fileURLToPath(new URL('django-site.py', import.meta.url));
  const server = await launch(SYSTEM_PYTHON, [script, String(port)], port, scratchDir());
  const control = async (action) => (await fetch(`${server.url}/control/${action}`)).text();
  return {
    ...server,
    signInPath: '/accounts/login/',
    signOutPath: '/accounts/logout/',
    variesByCookie: true,
    requests: async () => JSON.parse(await control('requests')),
    expireLogins: () => control('expire-logins'),
  };
}

export async function startSquid() {
  const dir = scratchDir();
  const port = await freePort();
  writeFileSync(
    join(dir, 'squid.conf'),
    `http_port 127.0.0.1:${port}
    acl loopback dst 127.0.0.1/32
    acl refused port 9
    http_access deny refused
    http_access allow loopback
    http_access deny all
    cache deny all
    pinger_enable off
    visible_hostname proxy.test
    pid_filename none
    netdb_filename none
    access_log stdio:${dir}/access.log
    cache_log ${dir}/cache.log`.replace(/^ +/gm, ''),
  );
  const server = await launch(
    locate('squid'),
    ['-N', '-n', `spec${port}`, '-f', join(dir, 'squid.conf')],
    port,
    dir,
  );
  return { ...server, log: () => readFileSync(join(dir, 'access.log'), 'utf8') };
}

export async function startRedis(args = [], knownPort = undefined, configFile = undefined) {
  const port = knownPort ?? (await freePort());
  const settings = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', ...args];
  if (configFile) settings.unshift(configFile);
  const server = await launch(locate('redis-server'), settings, port, scratchDir());
  const cli = (...command) =>
    execFileSync('redis-cli', ['-p', String(port), ...command], { encoding: 'utf8' }).trim();
  return { ...server, cli, url: `redis://127.0.0.1:${port}` };
}

export async function startRedisCluster() {
  const nodes = [];
  for (const [first, last] of [
    [0, 5460],
    [5461, 10922],
    [10923, 16383],
  ]) {
    const busPort = String(await freePort());
    const node = await startRedis(['--cluster-enabled', 'yes', '--cluster-port', busPort]);
    node.cli('cluster', 'addslotsrange', String(first), String(last));
    for (const other of nodes) other.cli('cluster', 'meet', '127.0.0.1', String(node.port), busPort);
    nodes.push(node);
  }
  await until(() => nodes.every((node) => node.cli('cluster', 'info').includes('cluster_state:ok')), 18_000);
  return { nodes, url: nodes[0].url, stop: () => Promise.all(nodes.map((node) => node.stop())) };
}
