// An external provider: oidc-provider, with a sign-in page that believes `?login=NAME`.
// NAME's address is NAME@upstream.test, and is verified unless NAME starts with "unverified".
// A NAME that starts with "stale" signed in an hour ago.
//
//   node upstream.mjs PORT CERT_FILE KEY_FILE REDIRECT_URI...
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import process from "node:process";
import { URL } from "node:url";
import Provider from "oidc-provider";

const [port, cert, key, ...redirectUris] = process.argv.slice(2);
const issuer = `https://127.0.0.1:${port}`;

const provider = new Provider(issuer, {
  clients: [{ client_id: "ipa", client_secret: "upstream-secret", redirect_uris: redirectUris }],
  claims: { openid: ["sub"], email: ["email", "email_verified"] },
  features: { devInteractions: { enabled: false } },
  pkce: { required: () => true },
  findAccount: (_, accountId) => ({
    accountId,
    claims: () => ({
      sub: accountId,
      email: `${accountId}@upstream.test`,
      email_verified: !accountId.startsWith("unverified"),
    }),
  }),
});
const serve = provider.callback();

async function signIn(request, response, accountId) {
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const ts = Math.floor(Date.now() / 1000) - (accountId.startsWith("stale") ? 3600 : 0);
  const result = { login: { accountId, ts }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(request, response, result);
}

createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (request, response) => {
  const login = new URL(request.url, issuer).searchParams.get("login");
  return login ? signIn(request, response, login) : serve(request, response);
}).listen(port, "127.0.0.1");
