// Runs a node of the release, and talks to it as a browser or an application would.
import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const PASSWORD = "correct horse battery staple";
const binaries = resolve(process.argv[2]);
const scratch = mkdtempSync(join(tmpdir(), "kith-record-"));
const children = [];

process.on("exit", () => {
  children.forEach((child) => child.kill("SIGKILL"));
  rmSync(scratch, { recursive: true, force: true });
});

export const newFolder = () => mkdtempSync(join(scratch, "node"));

/** Runs `kith` or `kithctl` to its end, in a folder that is also its home. */
export function run([program, ...args], cwd, env = {}) {
  return spawnSync(join(binaries, program), args, { cwd, env: { HOME: cwd, ...env }, encoding: "utf8" });
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

export async function eventually(what, holds) {
  for (let attempt = 0; attempt < 600; attempt++) {
    if (await holds().catch(() => false)) return;
    await sleep(100);
  }
  assert.fail(`gave up waiting until ${what}`);
}

export async function startNode({ id, port, config, folder = newFolder() }) {
  writeFileSync(join(folder, "config.toml"), `${config}\n[db]\npath = "kith.db"\n`);
  const env = { HOSTNAME: id, KITH_ADMIN_PASSWORD: PASSWORD, KITH_JOIN_SECRET: "the join secret of the recording" };
  const args = ["--config", "config.toml", "--listen", `127.0.0.1:${port}`];
  const child = spawn(join(binaries, "kith"), args, { cwd: folder, env, stdio: "ignore" });
  children.push(child);
  const url = `http://127.0.0.1:${port}`;
  await eventually(`${id} is ready`, async () => (await fetch(`${url}/health/ready`)).ok);
  return { url, folder, stop: () => child.kill() && once(child, "exit") };
}

/** Keeps the last session cookie that it was given. */
export class Browser {
  constructor(node, cookie = "") {
    Object.assign(this, { node, cookie });
  }

  /** Fails unless the answer has `status`, if that is given. */
  async send(status, method, path, { json, form, headers = {} } = {}) {
    const type = json ? { "content-type": "application/json" } : {};
    const response = await fetch(this.node.url + path, {
      method,
      redirect: "manual",
      headers: { cookie: this.cookie, ...type, ...headers },
      body: json ? JSON.stringify(json) : form && new URLSearchParams(form),
    });
    const text = await response.text();
    assert.equal(response.status, status ?? response.status, `${method} ${path}: ${response.status} ${text}`);
    const cookie = response.headers.get("set-cookie")?.split(";")[0];
    if (cookie?.match(/kith_session_.*=./)) this.cookie = cookie;
    const body = response.headers.get("content-type")?.includes("json") ? JSON.parse(text) : undefined;
    return { status: response.status, location: response.headers.get("location"), cookie, text, body };
  }

  /** Sends the first form of a page, with its hidden fields and with `typed`. */
  submit(status, page, typed) {
    const [, action, inputs] = page.text.match(/<form method="post" action="([^"]*)"(.*?)<\/form>/s);
    const hidden = [...inputs.matchAll(/type="hidden" name="([^"]*)" value="([^"]*)"/g)];
    const form = Object.fromEntries(hidden.map(([, name, value]) => [name, value.replaceAll("&amp;", "&")]));
    return this.send(status, "POST", action, { form: { ...form, ...typed } });
  }
}

export async function signIn(node, username, more = {}) {
  const browser = new Browser(node);
  await browser.send(200, "POST", "/api/auth/login", { json: { username, password: PASSWORD, ...more } });
  return browser;
}
