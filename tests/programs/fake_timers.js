// Timers are swapped for ones that never fire, and put back, as a test runner does.

const real = { setTimeout, clearTimeout, performance };
const fake = {
  setTimeout: () => ({ unref() {} }),
  clearTimeout() {},
  performance: { now: () => 0 },
};
fake.setTimeout.clock = {};
const install = (timers) => {
  for (const [name, value] of Object.entries(timers)) {
    Object.defineProperty(globalThis, name, { value, configurable: true, writable: true });
  }
};

if (process.argv[2] === "before") install(fake);
const { connect, listen, watch } = await import("hangup");
install(fake);
watch(new Request("http://localhost/")).stop();
install(real);

const listener = await listen({ port: 0 }, () => {});
const connection = await connect({ ...listener.address, idleTimeout: 50 });
console.log(JSON.stringify((await connection.closed).reason));
await listener.close();
