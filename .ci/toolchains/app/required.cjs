const main = require('cached-session');
const quick = require('cached-session/quick');
const { finish, hitBeforeGot, installJob, mainJob, sqliteJob } = require('./job.cjs');

const toughCookie = require('tough-cookie');

hitBeforeGot(main)
  .then(() => mainJob(main, quick, toughCookie))
  .then(() => installJob(require('cached-session/global')))
  .then(() => sqliteJob(main, require('cached-session/sqlite')))
  .then(finish);
