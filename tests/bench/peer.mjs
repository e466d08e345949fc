// The provider that Kith is compared with: oidc-provider, set up to do the same work.
//
//   node peer.mjs PORT SECRET REDIRECT_URI
//
// The clients ES256 and RS256 get JWT access tokens, and ID tokens of that algorithm. The client
// `opaque` gets the only kind of token that oidc-provider introspects.
import { generateKeyPairSync } from "node:crypto";
import { createServer } from "node:http";
import process from "node:process";
import Provider from "oidc-provider";

const [port, secret, redirectUri] = process.argv.slice(2);
const API = "https://api.example.test";
const records = new Map();

// The adapter that it ships keeps 1,000 records, and walks a grant's tokens at each write.
const adapter = (model) => ({
  async upsert(id, payload) {
    records.set(`${model}:${id}`, payload);
    if (payload.uid) records.set(`${model}/${payload.uid}`, payload);
  },
  find: async (id) => records.get(`${model}:${id}`),
  findByUid: async (uid) => records.get(`${model}/${uid}`),
  async consume(id) {
    records.get(`${model}:${id}`).consumed = Math.floor(Date.now() / 1000);
  },
  destroy: async (id) => void records.delete(`${model}:${id}`),
});

const asJwk = { publicKeyEncoding: { format: "jwk" }, privateKeyEncoding: { format: "jwk" } };
const key = (type, options) => generateKeyPairSync(type, { ...options, ...asJwk }).privateKey;
const client = (id, algorithm) => ({
  client_id: id,
  client_secret: secret,
  redirect_uris: [redirectUri],
  grant_types: ["authorization_code", "refresh_token", "client_credentials"],
  id_token_signed_response_alg: algorithm,
});

const provider = new Provider(`http://127.0.0.1:${port}`, {
  adapter,
  clients: [client("ES256", "ES256"), client("RS256", "RS256"), client("opaque", "ES256")],
  jwks: { keys: [key("ec", { namedCurve: "P-256" }), key("rsa", { modulusLength: 2048 })] },
  cookies: { keys: [secret] },
  routes: { authorization: "/authorize", introspection: "/introspect" },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      enabled: true,
      defaultResource: (_, { clientId }) => (clientId === "opaque" ? undefined : API),
      useGrantedResource: () => true,
      getResourceServerInfo: () => ({ scope: "api", accessTokenFormat: "jwt", jwt: { sign: { alg: "ES256" } } }),
    },
  },
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
});
const serve = provider.callback();

async function signIn(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: "admin", clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  grant.addResourceScope(API, "api");
  const result = { login: { accountId: "admin" }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(request, response, result);
}

createServer((request, response) =>
  request.url.startsWith("/interaction/") ? signIn(request, response) : serve(request, response),
).listen(port, "127.0.0.1");
