const hangup = require("hangup");

import("./detect.mjs").then(({ detect }) => detect(hangup));
