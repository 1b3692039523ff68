/** The Lua that makes each change atomic. Every script has one key, so each runs on a cluster too. */

/** A write that changes nothing, since its key never exists. Redis refuses it whenever it would an invalidation. */
export const PROBE = `redis.call('DEL', KEYS[1])`;

/** ARGV: the record, its time to live in ms or '', the channel, the message. */
export const WRITE = `
if ARGV[2] == '' then redis.call('SET', KEYS[1], ARGV[1]) else redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) end
redis.call('PUBLISH', ARGV[3], ARGV[4])`;

/** ARGV: the channel, the message. It works when Redis is out of memory. */
export const DELETE = `
if redis.call('DEL', KEYS[1]) == 1 then redis.call('PUBLISH', ARGV[1], ARGV[2]) end`;

/** As DELETE, but the message goes out whether or not the key is there: a memory tier may hold what Redis doesn't. */
export const INVALIDATE = `
redis.call('DEL', KEYS[1])
redis.call('PUBLISH', ARGV[1], ARGV[2])`;

/**
 * An epoch is a token, and then after a colon when its longest-lived record ends. A record is valid only while its
 * token is there, so that evicting an epoch can never revive what it outdated.
 *
 * ARGV: a new token, and how many ms a request may take.
 */
export const OPEN_EPOCH = `
local epoch = redis.call('GET', KEYS[1])
if not epoch then redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) return ARGV[1] end
local left = redis.call('PTTL', KEYS[1])
if left >= 0 and left < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return epoch`;

/** ARGV: a record's token, and its time to live in ms or ''. */
export const EXTEND_EPOCH = `
local token, ends = string.match(redis.call('GET', KEYS[1]) or '', '^([^:]*):?(.*)$')
if token == '' or token ~= ARGV[1] or ends == 'never' then return end
if ARGV[2] == '' then return redis.call('SET', KEYS[1], token .. ':never') end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
ends = math.max(tonumber(ends) or 0, now + ARGV[2])
redis.call('SET', KEYS[1], string.format('%s:%.0f', token, ends), 'PX', string.format('%.0f', ends - now + 1))`;

/** ARGV: the value that the key must still have. */
export const DELETE_IF_EQUAL = `
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`;

/**
 * A lease is its holder's token, with a '+' once someone waits; then 'done' for a moment, so that the waiters all
 * go at once instead of taking it in turn. A request that is repeated finds its own token.
 *
 * ARGV: a token, the lease's length in ms, and '1' if this caller has been waiting.
 */
export const TAKE_LEASE = `
local holder = redis.call('GET', KEYS[1])
if holder == ARGV[1] or holder == ARGV[1] .. '+' then return 'taken' end
if holder == 'done' and ARGV[3] == '1' then return 'done' end
if not holder or holder == 'done' then
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
  return 'taken'
end
if string.sub(holder, -1) ~= '+' then redis.call('APPEND', KEYS[1], '+') end
return 'held'`;

/** ARGV: the holder's token, and the lease's length in ms. */
export const RENEW_LEASE = `
local holder = redis.call('GET', KEYS[1])
if holder == ARGV[1] or holder == ARGV[1] .. '+' then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end`;

/** ARGV: the holder's token. */
export const END_LEASE = `
local holder = redis.call('GET', KEYS[1])
if holder == ARGV[1] then redis.call('DEL', KEYS[1]) end
if holder == ARGV[1] .. '+' then redis.call('SET', KEYS[1], 'done', 'PX', 1000) end`;
