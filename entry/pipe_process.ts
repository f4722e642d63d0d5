import { type Launch, ProcessGroup } from "../adapters/node/process/process_group.ts";
import { OptionReader, requireText, wrongType } from "../core/base/arguments.ts";
import { bridgeChild, type ProcessResult } from "../core/connection/bridges/child_bridge.ts";
import { type Connection, requireConnection } from "../core/connection/connection.ts";
import { codeOf, messageOf, systemError } from "../core/peer/close_info.ts";

const ACTION = "pipe a process";
const GRACE_PERIOD = 2000;

/**
 * Runs a command, with no shell, on a connection's bytes, and ends each when the other ends.
 *
 * When the process exits, its output is delivered and the connection closes. When the peer leaves,
 * the process and all that it started get SIGTERM, and SIGKILL after `gracePeriod`. After a FIN the
 * process first gets the input that had arrived, and `gracePeriod` to finish. With `allowHalfOpen`
 * a FIN only closes the process's input.
 *
 * A command that cannot start aborts the connection, and rejects.
 *
 * @example
 * ```ts
 * import { listen, pipeProcess } from "@hangup/hangup";
 *
 * await listen({ port: 7000, allowHalfOpen: true }, (connection) => pipeProcess(connection, "sort"));
 * ```
 */
export async function pipeProcess(
  connection: Connection,
  command: string,
  args: readonly string[] = [],
  options: {
    /** The working directory. By default this process's. */
    cwd?: string | undefined;
    /** The whole environment. By default this process's. */
    env?: Record<string, string | undefined> | undefined;
    /** Where standard error goes. By default to this process's, and never to the peer. */
    stderr?: "inherit" | "ignore" | "peer" | undefined;
    /** The ms that the process gets at each stage of being ended. Default 2000. */
    gracePeriod?: number | undefined;
  } = {},
): Promise<ProcessResult> {
  requireConnection(ACTION, "connection", connection);
  requireText(ACTION, "command", command);
  if (!Array.isArray(args) || args.some((arg) => typeof arg !== "string")) {
    throw wrongType(ACTION, "args", "an array of strings", args);
  }
  const read = new OptionReader(ACTION, options).uses(["cwd", "env", "stderr", "gracePeriod"]);
  const grace = read.duration("gracePeriod", 0) ?? GRACE_PERIOD;
  const group = await ProcessGroup.start(command, args, readLaunch(read)).catch((cause) => {
    const message = `Cannot run "${command}": ${messageOf(cause)}`;
    const error = systemError(codeOf(cause) ?? "ERR_SPAWN", message, cause);
    connection.abort(error);
    throw error;
  });
  return await bridgeChild(group, connection, grace);
}

function readLaunch(read: OptionReader): Launch {
  const stderr = read.raw("stderr") ?? "inherit";
  if (stderr !== "inherit" && stderr !== "ignore" && stderr !== "peer") {
    throw read.wrong("stderr", '"inherit", "ignore" or "peer"');
  }
  const env = read.nested("env") && read.raw("env") as Launch["env"];
  return { cwd: read.text("cwd"), env, stderr: stderr === "peer" ? "pipe" : stderr };
}
