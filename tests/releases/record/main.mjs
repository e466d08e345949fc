// Records a release: node tests/releases/record/main.mjs FOLDER_OF_ITS_BINARIES COMMIT
//
// Run it once, when the release is made. What it writes stands for what administrators have on
// disk and in their scripts, so it is never made again. Its private keys protect nothing.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { recordCommands } from "./commands.mjs";
import { recordDatabase } from "./database.mjs";
import { Browser, freePort, newFolder, run, startNode } from "./release.mjs";
import { recordAnswers, recordRoutes } from "./routes.mjs";

const commit = process.argv[3];
assert(commit, "usage: main.mjs FOLDER_OF_ITS_BINARIES COMMIT");
const version = run(["kith", "--version"], newFolder()).stdout.trim().split(" ")[1];
const path = (name) => fileURLToPath(new URL(`../${version}/${name}`, import.meta.url));
const read = (name) => readFileSync(path(name), "utf8");
const writeJson = (name, value) => writeFileSync(path(name), `${JSON.stringify(value, null, 1)}\n`);
const writeLines = (name, lines) => writeFileSync(path(name), `${lines.join("\n")}\n`);
const inSource = (pattern, place) =>
  execFileSync("git", ["grep", "-ohP", pattern, commit, "--", `:/${place}`], { encoding: "utf8" }).trim().split("\n");

const config = read("node.toml");
const issued = await recordDatabase(config, path("kith.db"));
writeJson("issued.json", issued);
writeLines("maps.txt", inSource('Map = Map\\("\\K[a-z_]+', "src/state").sort());

const folder = newFolder();
copyFileSync(path("kith.db"), `${folder}/kith.db`);
const node = await startNode({ id: "node0", port: await freePort(), config, folder });
const get = async (route) => (await new Browser(node, issued.live.cookies.admin).send(200, "GET", route)).body;
const openapi = await get("/api/admin/openapi.json");
writeJson("openapi.json", openapi);
writeJson("discovery.json", await get("/.well-known/openid-configuration"));
writeLines("routes.txt", await recordRoutes(node));
writeJson("answers.json", await recordAnswers(node, issued));
await node.stop();
writeLines("commands.txt", await recordCommands());

// every-key.toml is written by hand, because its values must fit together. It may leave nothing out.
const keys = [...inSource("^    pub\\(crate\\) \\K\\w+(?=:)", "src/config/tables.rs"), ...Object.keys(openapi.components.schemas.Metadata.properties)];
const missing = keys.filter((key) => !new RegExp(`^${key} = |\\.${key}\\]\\]`, "m").test(read("every-key.toml")));
assert.deepEqual(missing, [], "every-key.toml lacks these keys");
