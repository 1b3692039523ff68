import { CachedSession } from 'cached-session';
import { Patient } from './patient.cjs';

export const session = new CachedSession({ policy: new Patient() });
