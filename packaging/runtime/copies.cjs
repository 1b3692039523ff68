'use strict';

// tough-cookie has one copy for `import` and another for `require`. The core takes the copy that goes with the
// way that it is first loaded, so that its jars are instances of the program's own `CookieJar`.
exports.toughCookie = undefined;
