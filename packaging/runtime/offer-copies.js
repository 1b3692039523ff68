import * as toughCookie from 'tough-cookie';
import copies from './copies.cjs';

copies.toughCookie ??= toughCookie;
