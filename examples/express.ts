// Express, behind express.json(). Try: curl --json '{"ms":9000}' 127.0.0.1:8000, and press Ctrl-C.

import express from "express";
import { watch } from "hangup";
import { slowQuery } from "./slow_query.ts";

const app = express().use(express.json());

app.post("/", async (req, res) => {
  const { signal } = watch(res);
  try {
    res.json(await slowQuery(req.body, signal));
  } catch (error) {
    if (!signal.aborted) throw error;
    res.destroy();
  }
});

const server = app.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log("Listening on", server.address());
});
