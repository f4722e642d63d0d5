// A Hono app that is shared with workerd, which Hangup does not know.

import { Hono } from "hono";
import { capabilities, watch, watchHandler } from "hangup";

const app = new Hono().get("/", async (c) => {
  return c.json({ ...capabilities(), probe: await watch(c.req.raw).probe() });
});

export default {
  fetch: watchHandler(app.fetch),
  async test(_controller, env) {
    // The later requests would hang on a timer that an earlier one had taken with it.
    for (let i = 0; i < 3; i++) {
      const { runtime, kernel, probe } = await (await env.self.fetch("http://localhost/")).json();
      const answers = `${runtime} ${kernel} ${probe}`;
      if (answers !== "unknown false unknown") throw new Error(answers);
    }
  },
};
