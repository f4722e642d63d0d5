export const USAGE = `Usage: hangup doctor [--json]

Makes clients leave on loopback, and compares what this runtime and machine see with what Hangup's
docs promise for the platform.

  --json       Print the report as JSON
  -h, --help   Print this

Exits with 0 if all that is promised was seen, 1 if less was, and 2 for a mistake in the command.

  Node   npx hangup doctor
  Bun    bunx --bun hangup doctor
  Deno   deno run --allow-net --allow-ffi npm:hangup doctor`;

export type Command =
  | { name: "doctor"; json: boolean }
  | { name: "help" }
  | { name: "misuse"; mistake: string };

export function readCommand(args: readonly string[]): Command {
  if (args.includes("--help") || args.includes("-h")) return { name: "help" };
  const [name, extra] = args.filter((arg) => !arg.startsWith("-"));
  const flag = args.find((arg) => arg.startsWith("-") && arg !== "--json" && arg !== "--");
  if (name === undefined && flag === undefined) return misuse("no command was given");
  if (name !== undefined && name !== "doctor") {
    return misuse(`unknown command ${JSON.stringify(name)}. The only one is "doctor"`);
  }
  if (flag !== undefined) {
    const hint = flag.startsWith("--allow-") ? ". A runtime's flags go before the program" : "";
    return misuse(`unknown option ${JSON.stringify(flag)}${hint}`);
  }
  if (extra !== undefined) return misuse(`unexpected argument ${JSON.stringify(extra)}`);
  return { name: "doctor", json: args.includes("--json") };
}

function misuse(mistake: string): Command {
  return { name: "misuse", mistake };
}
