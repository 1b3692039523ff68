import * as main from 'cached-session';
import quick from 'cached-session/quick';
import * as toughCookie from 'tough-cookie';
import { finish, hitBeforeGot, mainJob } from './job.cjs';

hitBeforeGot(main)
  .then(() => mainJob(main, quick, toughCookie))
  .then(finish);
