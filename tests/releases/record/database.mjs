// Has the release write a record of every kind, and collects the credentials that it issues.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { enrolApp, enrolPasskey } from "./factors.mjs";
import { Browser, PASSWORD, eventually, freePort, run, signIn, startNode } from "./release.mjs";

const REDIRECT_URI = "https://app.example.test/callback";
const DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code";
const SCOPE = "openid profile email groups offline_access";
// The example pair of RFC 7636, appendix B.
const VERIFIER = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

const kinds = () => ({ cookies: {}, access_tokens: {}, refresh_tokens: {} });
const issued = { secrets: {}, live: kinds(), dead: kinds() };
const { secrets, live, dead } = issued;
let node, admin;

export async function recordDatabase(config, file) {
  const ports = [await freePort(), await freePort()];
  const peers = `peers = ${JSON.stringify(ports.map((port) => `http://127.0.0.1:${port}`))}`;
  const start = (port, n) => startNode({ id: `node${n}`, port, config: config.replace("[gossip]", `[gossip]\n${peers}`) });
  const nodes = await Promise.all(ports.map(start));
  node = nodes[0];
  admin = await signIn(node, "admin");
  await createClients();
  await createUsers();
  // What dies after this step has only one reason to be dead.
  await replaceKeys(nodes[1]);
  await endClients();
  await endUsers();
  await revoke();
  await grant();
  await enrolFactors();
  issued.clients = await api(200, "GET", "clients");
  issued.users = await api(200, "GET", "users");
  issued.audit = await api(200, "GET", "audit");
  issued.recorded_at = Math.ceil(Date.now() / 1000);
  assert.equal(run(["kith", "--config", "config.toml", "backup", file], node.folder).status, 0);
  await node.stop();
  return issued;
}

async function createClients() {
  const clients = {
    app: {},
    public: { token_endpoint_auth_method: "none", grant_types: ["authorization_code", "refresh_token"] },
    device: { token_endpoint_auth_method: "none", grant_types: [DEVICE_GRANT], redirect_uris: [] },
    pairwise: { subject_type: "pairwise" },
    staff_only: { allowed_groups: ["operators", "staff"], redirect_uris: [REDIRECT_URI, `${REDIRECT_URI}/2`] },
    automation: { roles: ["admin"], audience: "https://idp.example.test/api/admin" },
    asks_consent: { skip_consent: false },
    told_of_logout: { backchannel_logout_uri: "https://app.example.test/logout" },
    guard: { forward_auth_urls: ["https://wiki.example.test"] },
    signs: { token_endpoint_auth_method: "private_key_jwt", jwks_uri: "https://app.example.test/jwks" },
    certificate: { token_endpoint_auth_method: "tls_client_auth", tls_client_auth_san_dns: "app.example.test" },
    host: { token_endpoint_auth_method: "kerberos", kerberos_principal: "host/*.example.test@EXAMPLE.TEST" },
    rotated: {},
    deleted: {},
    recreated: {},
  };
  for (const [id, fields] of Object.entries(clients)) await createClient(id, fields);
  const rotate = async (keep_previous_secs) =>
    (await api(200, "POST", "clients/rotated/secret", { keep_previous_secs })).client_secret;
  issued.dead_secrets = { deleted: secrets.deleted, recreated: secrets.recreated, rotated: secrets.rotated };
  issued.previous_secret = await rotate(0);
  secrets.rotated = await rotate(86_400);
  const registered = await new Browser(node).send(201, "POST", "/register", { json: { redirect_uris: [REDIRECT_URI] } });
  issued.self_registered = registered.body.client_id;
  secrets[issued.self_registered] = registered.body.client_secret;
}

async function createUsers() {
  await createUser("alice", { name: "Alice Example", groups: ["staff", "wiki"] });
  await createUser("bob", { groups: ["Admins", "Wiki", "staff"] });
  await api(200, "PUT", "users/bob", { groups: ["Admins", "Wiki"] });
  await createUser("both", { groups: ["Wiki", "wiki"], email: "alice@example.test" });
  await createUser("zo\u00eb", { name: "Zo\u00eb \u5c71\u7530", email: "zoe@example.test" });
  await createUser("decomposed", { password: "cre\u0300me bru\u0302le\u0301e for two" });
}

async function replaceKeys(retired) {
  const stats = async (at) => (await new Browser(at).send(200, "GET", "/api/gossip/stats")).body;
  const agree = async () => (await stats(node)).wrapping_key_id === (await stats(retired)).wrapping_key_id;
  const early = await signIn(node, "alice");
  dead.cookies["under a wrapping key that was replaced"] = early.cookie;
  await api(200, "PUT", "keys/cluster", { key: randomBytes(32).toString("base64url") });
  admin = await signIn(node, "admin");
  await eventually("the nodes share a key", agree);

  const token = (dead.access_tokens["under a withdrawn signing key"] = await ownToken("app"));
  await api(204, "DELETE", `keys/${JSON.parse(Buffer.from(token.split(".")[0], "base64url")).kid}`);
  live.access_tokens["under a signing key that was rotated"] = await ownToken("app");
  await api(200, "POST", "keys/rotate", { immediate: true });

  await keep(live, "from a node that was retired", await signIn(retired, "alice"));
  await eventually("the nodes agree", async () => {
    assert.deepEqual((await stats(node)).counts, (await stats(retired)).counts);
    return true;
  });
  await retired.stop();
  await api(204, "DELETE", "nodes/node1?keep_previous=true");
}

async function endClients() {
  const alice = await signIn(node, "alice");
  for (const id of ["deleted", "recreated"]) {
    dead.access_tokens[`of the ${id} client`] = (await tokens(alice, id)).access_token;
    await api(204, "DELETE", `clients/${id}`);
    delete secrets[id];
  }
  await createClient("recreated");
}

async function endUsers() {
  const endings = {
    disabled: () => api(200, "PUT", "users/disabled", { disabled: true }),
    deleted: () => api(204, "DELETE", "users/deleted"),
    recreated: () => api(204, "DELETE", "users/recreated").then(() => createUser("recreated")),
    revoked: () => api(200, "POST", "users/revoked/revoke"),
  };
  for (const [name, end] of Object.entries(endings)) {
    await createUser(name, { groups: ["admins"] });
    await keep(dead, `of the ${name} user`, await signIn(node, name));
    await end();
  }
  await keep(live, "of the revoked user, afterwards", await signIn(node, "revoked"));
}

async function revoke() {
  const left = await signIn(node, "alice");
  await keep(dead, "of a session that ended", left, "openid");
  await left.send(null, "POST", "/api/auth/logout");

  const alice = await signIn(node, "alice");
  const [family, single] = [await tokens(alice, "app"), await tokens(alice, "app")];
  await post("app", "/revoke", { token: family.refresh_token });
  dead.access_tokens["of a revoked family"] = family.access_token;
  dead.refresh_tokens["of a revoked family"] = family.refresh_token;
  await post("app", "/revoke", { token: single.access_token });
  dead.access_tokens["revoked by itself"] = single.access_token;

  const refresh = async (refresh_token) => (await post("app", "/token", { grant_type: "refresh_token", refresh_token })).refresh_token;
  issued.replaced_refresh_token = (await tokens(alice, "app")).refresh_token;
  live.refresh_tokens["rotated twice"] = await refresh(await refresh(issued.replaced_refresh_token));
}

async function grant() {
  const alice = await signIn(node, "alice");
  await keep(live, "alice", alice);
  live.cookies.admin = admin.cookie;
  issued.admin_token = await ownToken("automation");
  issued.id_token = (await tokens(alice, "app")).id_token;
  issued.pairwise_sub = JSON.parse(Buffer.from((await tokens(alice, "pairwise")).id_token.split(".")[1], "base64url")).sub;
  issued.codes = { unused: await code(alice, "app"), spent: await code(alice, "app") };
  await redeem("app", issued.codes.spent);
  await alice.submit(303, await authorize(200, alice, "asks_consent", "openid email"), { decision: "allow" });

  const leaving = await signIn(node, "alice");
  await tokens(leaving, "told_of_logout", "openid");
  live.cookies["with a logout notice"] = leaving.cookie;

  issued.device_codes = {};
  for (const decision of ["allow", "deny", "pending"]) {
    const { device_code, user_code } = await post("device", "/device_authorization", { scope: "openid" });
    issued.device_codes[decision] = device_code;
    if (decision !== "pending") await alice.submit(200, await alice.send(200, "GET", `/device?user_code=${user_code}`), { decision });
  }

  const ask = (uri, cookie) => {
    const headers = { "x-forwarded-proto": "https", "x-forwarded-host": "wiki.example.test", "x-forwarded-uri": uri };
    return new Browser(node, cookie).send(302, "GET", "/forward-auth", { headers });
  };
  const target = ({ location }) => location.replace(/^https:\/\/[^/]*/, "");
  const sent = await ask("/page");
  issued.forward_auth_cookie = (await ask(target(await alice.send(303, "GET", target(sent))), sent.cookie)).cookie;
}

async function enrolFactors() {
  await createUser("has_app");
  issued.app = await enrolApp(await signIn(node, "has_app"));
  await signIn(node, "has_app", { code: issued.app.recovery_codes[0] });
  await createUser("has_passkey");
  issued.passkey = await enrolPasskey(await signIn(node, "has_passkey"));
}

/** Keeps a browser's cookie, and tokens of the client `app`, among the live or the dead. */
async function keep(among, name, browser, scope) {
  const { access_token, refresh_token } = await tokens(browser, "app", scope);
  among.cookies[name] = browser.cookie;
  among.access_tokens[name] = access_token;
  among.refresh_tokens[name] = refresh_token;
}

async function api(status, method, route, json) {
  return (await admin.send(status, method, `/api/admin/${route}`, { json })).body;
}

async function createClient(client_id, fields) {
  const grant_types = ["authorization_code", "refresh_token", "client_credentials"];
  const created = await api(201, "POST", "clients", { client_id, redirect_uris: [REDIRECT_URI], grant_types, ...fields });
  secrets[client_id] = created.client_secret ?? "";
}

function createUser(username, fields) {
  return api(201, "POST", "users", { username, password: PASSWORD, email: `${username}@example.test`, ...fields });
}

async function post(client_id, route, fields, at = node) {
  const secret = secrets[client_id] ? { client_secret: secrets[client_id] } : {};
  return (await new Browser(at).send(200, "POST", route, { form: { client_id, ...secret, ...fields } })).body;
}

async function ownToken(client) {
  return (await post(client, "/token", { grant_type: "client_credentials" })).access_token;
}

function authorize(status, browser, client_id, scope = SCOPE) {
  const pkce = { code_challenge: CHALLENGE, code_challenge_method: "S256" };
  const query = new URLSearchParams({ response_type: "code", client_id, redirect_uri: REDIRECT_URI, scope, ...pkce });
  return browser.send(status, "GET", `/authorize?${query}`);
}

async function code(browser, client, scope) {
  return new URL((await authorize(303, browser, client, scope)).location).searchParams.get("code");
}

function redeem(client, code, at) {
  return post(client, "/token", { grant_type: "authorization_code", code, redirect_uri: REDIRECT_URI, code_verifier: VERIFIER }, at);
}

async function tokens(browser, client, scope) {
  return redeem(client, await code(browser, client, scope), browser.node);
}
