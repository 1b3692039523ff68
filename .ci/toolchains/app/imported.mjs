import * as main from 'cached-session';
import * as intercepting from 'cached-session/global';
import quick from 'cached-session/quick';
import * as sqlite from 'cached-session/sqlite';
import * as toughCookie from 'tough-cookie';
import { finish, hitBeforeGot, installJob, mainJob, sqliteJob } from './job.cjs';

hitBeforeGot(main)
  .then(() => mainJob(main, quick, toughCookie))
  .then(() => installJob(intercepting))
  .then(() => sqliteJob(main, sqlite))
  .then(finish);
