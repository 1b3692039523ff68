exports.RedisStore = require('cached-session/redis').RedisStore;
