// The recipe that stops a query, on a real PostgreSQL.

import pg from "pg";
import { describe, expect } from "vitest";
import { hasDatabases, startPostgres } from "../../support/databases.js";
import { eventually, test } from "../../support/harness.js";
import {
  asks,
  CROWDED,
  finOrReset,
  leaksWithoutRecipe,
  mix,
  SHORT,
  startRecipe,
  uploads,
} from "../../support/recipes.js";

const ANSWER = '[{"total":42}]';
const POOL_SIZE = 10;

async function startDatabase(scene) {
  scene.needsIsolation();
  scene.needs(hasDatabases, "it needs redis-server and postgresql");
  const { postgres: port } = await startPostgres(scene);
  const admin = new pg.Client({ host: "127.0.0.1", port, user: "test", database: "postgres" });
  await admin.connect();
  scene.defer(() => admin.end());
  let servers = 0;

  /** `running(text)` counts this server's queries that hold the text. */
  async function begin(edits, PGOPTIONS = "") {
    const PGAPPNAME = `server${++servers}`;
    const sql = `select from pg_stat_activity
      where application_name = $1 and state = 'active' and strpos(query, $2) > 0`;
    const running = async (text) => (await admin.query(sql, [PGAPPNAME, text])).rowCount;
    const database = { PGHOST: "127.0.0.1", PGPORT: port, PGUSER: "test", PGDATABASE: "postgres" };
    const env = { ...SHORT, ...database, PGAPPNAME, PGOPTIONS, POOL_IDLE_TIMEOUT: 2000 };
    const count = async () => ({ runningQueries: await running("") });
    return {
      ...await startRecipe(scene, "pg_query.ts", { edits, env, count }),
      running,
      isBusy: () => eventually(async () => await running("pg_sleep") >= POOL_SIZE),
    };
  }
  return { admin, begin };
}

describe("pg_query.ts", CROWDED, () => {
  test("stops the queries of 200 departed clients, and no other", async ({ scene }) => {
    const { admin, begin } = await startDatabase(scene);
    const path = "/?seconds=600";
    const leaks = await leaksWithoutRecipe(scene, {
      begin,
      ways: mix(finOrReset(asks(path), uploads(path)), [[asks(path), "vanish"]]),
      stays: async ({ ask }) => expect(String(await ask("/?seconds=0.1"))).toBe(ANSWER),
    });
    expect(leaks).toEqual(["sockets", "runningQueries"]);

    // These shadow the real functions, so that the test decides when each goes on: a query of n
    // seconds waits for lock n, and a cancel for lock 0.
    await admin.query(`create schema gated;
      create function gated.pg_sleep(n int) returns void
        as 'select pg_advisory_xact_lock_shared(n)' language sql;
      create function gated.pg_terminate_backend(pid int) returns bool
        as 'select gated.pg_sleep(0); select pg_catalog.pg_terminate_backend(pid)' language sql;
      create function gated.pg_sleep(n text) returns void
        as 'select gated.pg_sleep(n::int)' language sql`);
    const server = await begin([], "-c search_path=gated,pg_catalog");
    const runs = (text, count) => eventually(async () => await server.running(text) === count);
    await admin.query("select pg_advisory_lock(n) from generate_series(0, 2) as n");

    const leaver = await scene.client(server.address);
    await asks("/?seconds=1")(leaver);
    await runs("pg_sleep", 1);
    await leaver.reset();
    await runs("pg_terminate_backend", 1);
    await admin.query("select pg_advisory_unlock(1)");
    await runs("pg_sleep", 0);

    // The cancel is still on its way, and the first query's connection is the pool's only one.
    const stayer = server.ask("/?seconds=2");
    await runs("pg_sleep", 1);
    await admin.query("select pg_advisory_unlock(0)");
    await runs("pg_terminate_backend", 0);
    await admin.query("select pg_advisory_unlock(2)");
    expect(String(await stayer)).toBe(ANSWER);
    await server.isBackAtFirstCount();
  });
});
