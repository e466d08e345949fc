// Walks the help of both programs, and gives a command line for each subcommand and each flag.
import assert from "node:assert/strict";
import { freePort, newFolder, run } from "./release.mjs";

// The help does not show these other spellings.
const ALIASES = {
  show: ["get"],
  create: ["add"],
  delete: ["remove"],
  secret: ["rotate-secret"],
  "sessions revoke": ["delete"],
  "refresh-families revoke": ["delete"],
  "--id": ["--client-id"],
  "--scopes": ["--scope"],
  "--grant-types": ["--grant-type"],
  "--allowed-groups": ["--allowed-group"],
  "--roles": ["--role"],
  "--groups": ["--group"],
};
// The test puts a port of its own in the place of PORT.
const SAMPLES = { URL: "http://127.0.0.1:PORT", ADDRESS: "127.0.0.1:PORT", SHELL: "bash", SECONDS: "1", LIMIT: "1", "FIELD=VALUE": "a=b" };
const USAGE_ERROR = 2;

const folder = newFolder();
const sample = (placeholder) => SAMPLES[placeholder] ?? "sample";

export async function recordCommands() {
  const lines = [...walk(["kith"]), ...walk(["kithctl"])];
  const port = await freePort();
  for (const line of lines) {
    const { status, stderr } = run(line.replaceAll("PORT", port).split(" "), folder, { KITH_CONFIG: "absent.toml" });
    assert.notEqual(status, USAGE_ERROR, `${line}: ${stderr}`);
  }
  return lines;
}

function* walk(command) {
  const help = run([...command, "-h"], folder).stdout;
  const section = (title) => help.match(new RegExp(`^${title}:\\n((?: .*\\n)+)`, "m"))?.[1] ?? "";
  const subcommands = [...section("Commands").matchAll(/^ {2}([a-z-]+)/gm)].map(([, name]) => name);
  for (const name of subcommands.filter((name) => name !== "help")) yield* walk([...command, name]);
  if (command.length === 1) {
    // The global flags are the same for every subcommand, so one of them stands for all.
    const line = command[0] === "kith" ? "kith" : "kithctl whoami";
    yield* [...flags(section("Global options"))].map((flag) => `${line} ${flag}`);
    yield* [...flags(section("Options"))].map((flag) => `${command[0]} ${flag}`);
  }
  if (subcommands.length) return;

  const usage = help.match(/^Usage: (.*)/m)[1].replace(" [OPTIONS]", "").replace("...", "");
  const fill = (text) => text.replace(/[<[](.*?)[>\]]/g, (_, placeholder) => sample(placeholder));
  const line = fill(usage.replace(/ \[.*?\]/g, ""));
  yield* new Set([line, fill(usage)]);
  const name = command.at(-1);
  for (const alias of ALIASES[command.slice(1).join(" ")] ?? ALIASES[name] ?? []) yield line.replace(` ${name}`, ` ${alias}`);
  for (const flag of flags(section("Options"))) {
    if (!/^(-h|--help)$/.test(flag) && !line.includes(flag)) yield `${line} ${flag}`;
  }
}

function* flags(section) {
  for (const [, short, long, placeholder] of section.matchAll(/^ +(?:(-\w), )?(--[a-z-]+)(?: <(.*?)>)?/gm)) {
    const spellings = [short, long, ...(ALIASES[long] ?? [])].filter(Boolean);
    yield* spellings.map((flag) => (placeholder ? `${flag} ${sample(placeholder)}` : flag));
  }
}
