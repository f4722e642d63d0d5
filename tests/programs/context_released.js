// The first use of Hangup comes inside a request's context, and a later watch keeps the clock going.

import { AsyncLocalStorage } from "node:async_hooks";
import { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { watch } from "hangup";

const storage = new AsyncLocalStorage();
const options = { writeProbe: { interval: 10 } };
const first = new Socket();
function request() {
  const store = { user: "first" };
  storage.run(store, () => watch(first, options).stop());
  return new WeakRef(store);
}

const store = request();
const lasting = watch(new Socket(), options);
for (let i = 0; i < 40 && (i === 0 || store.deref()); i++) {
  await sleep(25);
  gc();
}
console.log(JSON.stringify({ collected: store.deref() === undefined }));
lasting.stop();
