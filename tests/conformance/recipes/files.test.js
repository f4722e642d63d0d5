// The recipes that hold files.

import { createHash } from "node:crypto";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect } from "vitest";
import { digest, KiB, MiB, pattern } from "../../../scripts/common/pattern.js";
import { eventually, test } from "../../support/harness.js";
import {
  asks,
  CROWDED,
  finOrReset,
  leaksWithoutRecipe,
  mix,
  newFolder,
  post,
  reads,
  SHORT,
  startRecipe,
  uploads,
} from "../../support/recipes.js";

/** More than the buffers of a connection hold, so that a stalled client keeps the file open. */
const LARGE = pattern(12 * MiB);

function downloads(scene, name, path) {
  const FOLDER = newFolder(scene);
  writeFileSync(join(FOLDER, "large"), LARGE);
  writeFileSync(join(FOLDER, "small"), "a small file");
  const leavesAtOnce = (verb) => [(far) => Promise.all([asks(path)(far), far[verb]()]), "close"];
  return {
    begin: (edits) => startRecipe(scene, name, { edits, env: { ...SHORT, FOLDER } }),
    ways: mix(
      [leavesAtOnce("close"), leavesAtOnce("reset")].flatMap((way) => [way, way, way])
        .concat(finOrReset(reads(path))),
      [[reads(path), "stall"], [reads(path), "vanish"], [uploads(path), "halfClose"]],
    ),
  };
}

describe.concurrent("a recipe frees what 200 departed clients held", CROWDED, () => {
  test("static_files.ts", async ({ scene }) => {
    const leaks = await leaksWithoutRecipe(scene, {
      ...downloads(scene, "static_files.ts", "/large"),
      stays: async ({ ask }) => expect(digest(await ask("/large"))).toBe(digest(LARGE)),
    });
    expect(leaks).toEqual(["sockets", "openFiles"]);
  });

  test("zip_download.ts", async ({ scene }) => {
    const leaks = await leaksWithoutRecipe(scene, {
      ...downloads(scene, "zip_download.ts", "/"),
      async stays({ ask }) {
        const zip = await ask("/");
        const start = zip.indexOf(LARGE.subarray(0, 16));
        expect(digest(zip.subarray(start, start + LARGE.length))).toBe(digest(LARGE));
        expect(zip.includes("a small file")).toBe(true);
        // A zip ends with a record of 22 bytes, which counts its entries.
        const end = zip.subarray(-22);
        expect([end.toString("latin1", 0, 4), end.readUInt16LE(10)]).toEqual(["PK\x05\x06", 2]);
      },
    });
    expect(leaks).toEqual(["sockets", "openFiles"]);
  });

  test("upload.ts", async ({ scene }) => {
    const part = '--edge\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n';
    const body = `${part}${"x".repeat(8 * KiB)}\r\n--edge--\r\n`;
    const head = post(
      "/?ms=60000",
      body.length,
      "Content-Type: multipart/form-data; boundary=edge\r\n",
    );
    const sendsHalf = (far) => far.send(head + body.slice(0, 4 * KiB));
    const sendsAll = (far) => far.send(head + body);
    const file = scene.path("upload");
    writeFileSync(file, pattern(MiB));

    const leaks = await leaksWithoutRecipe(scene, {
      async begin(edits) {
        const FOLDER = newFolder(scene);
        const count = () => ({ temporaryFiles: readdirSync(FOLDER).length });
        const seen = new Set();
        const countSeen = () => (readdirSync(FOLDER).forEach((name) => seen.add(name)), seen.size);
        return {
          ...await startRecipe(scene, "upload.ts", { edits, count, env: { ...SHORT, FOLDER } }),
          isBusy: (clients) => eventually(() => countSeen() >= clients),
        };
      },
      ways: mix(
        finOrReset(sendsHalf, sendsAll),
        [[sendsHalf, "stall"], [sendsHalf, "vanish"], [sendsAll, "vanish"]],
      ),
      async stays({ ask }) {
        const hash = createHash("sha1").update(pattern(MiB)).digest("hex");
        expect(String(await ask("/?ms=300", ["-F", `file=@${file}`]))).toBe(hash);
      },
    });
    expect(leaks).toEqual(["sockets", "openFiles", "temporaryFiles"]);
  });
});
