const assert = require("node:assert/strict");

import("hangup").then(({ watch }) => assert.equal(watch, require("hangup").watch))
  .then(() => require("./require.cjs"));
