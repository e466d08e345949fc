// Records what the release answers, on the recorded database, outside its OpenAPI description.
import assert from "node:assert/strict";
import { Browser, PASSWORD } from "./release.mjs";

// The pages that only Kith's own forms and links lead to are left out.
const PATHS = `/ /.well-known/openid-configuration /.well-known/oauth-authorization-server /jwks /authorize /token
  /userinfo /introspect /revoke /par /device_authorization /device /register /logout /forward-auth /health
  /health/ready /metrics /api/auth/info /api/auth/login /api/auth/profile /api/auth/logout /api/gossip/kem-info
  /api/gossip/stats /ui/login /ui/logout /ui/signed-out /ui/account /ui/account/security /ui/account/password
  /ui/account/sessions /ui/account/applications /ui/admin /ui/admin/clients /ui/admin/users /ui/admin/sessions
  /ui/admin/refresh-families /ui/admin/keys /ui/admin/nodes /ui/admin/audit`.split(/\s+/);

/** Each method and path that is served, to a caller without credentials. */
export async function recordRoutes(node) {
  const routes = [];
  for (const path of PATHS) {
    for (const method of ["GET", "POST"]) {
      const { status } = await new Browser(node).send(null, method, path);
      assert.notEqual(status, 404, path);
      if (status !== 405) routes.push(`${method} ${path}`);
    }
  }
  return routes;
}

/** Requests that a program would make, each with the status and the JSON that it got. */
export async function recordAnswers(node, { secrets, live }) {
  const app = { client_id: "app", client_secret: secrets.app };
  const redirect_uri = "https://app.example.test/callback";
  const asAdmin = { headers: { cookie: live.cookies.admin } };
  const lists = ["whoami", "clients/app", "users/alice", "sessions", "refresh-families", "keys", "nodes", "cluster", "audit"];
  const requests = [
    ...["/jwks", "/health", "/health/ready", "/api/auth/info", "/api/gossip/kem-info", "/api/gossip/stats"].map((path) => ["GET", path]),
    ...lists.map((list) => ["GET", `/api/admin/${list}`, asAdmin]),
    ["GET", "/api/admin/users/nobody", asAdmin],
    ["GET", "/api/auth/profile", { headers: { cookie: live.cookies.alice } }],
    ["POST", "/api/auth/login", { json: { username: "alice", password: PASSWORD } }],
    ["GET", "/userinfo", { headers: { authorization: `Bearer ${live.access_tokens.alice}` } }],
    ["POST", "/introspect", { form: { ...app, token: live.access_tokens.alice } }],
    ["POST", "/token", { form: { ...app, grant_type: "client_credentials" } }],
    ["POST", "/token", { form: { ...app, grant_type: "refresh_token", refresh_token: live.refresh_tokens.alice } }],
    ["POST", "/token", { form: { ...app, grant_type: "refresh_token", refresh_token: "wrong" } }],
    ["POST", "/par", { form: { ...app, response_type: "code", scope: "openid", redirect_uri } }],
    ["POST", "/device_authorization", { form: { client_id: "device", scope: "openid" } }],
    ["POST", "/register", { json: { redirect_uris: [redirect_uri] } }],
  ];
  const answers = [];
  for (const [method, path, request] of requests) {
    const { status, body } = await new Browser(node).send(null, method, path, request);
    answers.push({ method, path, ...request, status, answer: Array.isArray(body) ? body.slice(0, 1) : body });
  }
  return answers;
}
