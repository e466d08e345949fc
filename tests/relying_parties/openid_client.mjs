// An application built on openid-client, which registers itself and then uses every flow.

import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import * as oidc from "openid-client";
import { input, newPage, press, review, scenario, sees, serve, signIn } from "../browser/driver.mjs";

const { issuer, password, applicationPort, registrationToken } = input;
const site = `http://127.0.0.1:${applicationPort}`;
const redirect_uri = `${site}/callback`;
const scope = "openid profile email";

let posted;
await serve(applicationPort, async (request, response) => {
  if (request.method === "POST") posted = await text(request);
  response.writeHead(200, { "content-type": "text/plain" }).end("The application");
});

function register(metadata, authentication) {
  const usual = {
    client_name: "Notes",
    redirect_uris: [redirect_uri],
    post_logout_redirect_uris: [`${site}/goodbye`],
  };
  const options = { initialAccessToken: registrationToken, execute: [oidc.enableNonRepudiationChecks], timeout: 60 };
  return oidc.dynamicClientRegistration(new URL(issuer), { ...usual, ...metadata }, authentication, options);
}

async function request() {
  const checks = {
    pkceCodeVerifier: oidc.randomPKCECodeVerifier(),
    expectedState: oidc.randomState(),
    expectedNonce: oidc.randomNonce(),
    maxAge: 600,
  };
  const parameters = {
    redirect_uri,
    scope,
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    max_age: checks.maxAge,
    code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: "S256",
  };
  return { checks, parameters };
}

async function allow(page) {
  await press(page, "Allow");
  await page.waitForURL(`${site}/**`);
  return new URL(page.url());
}

async function assertAlice(config, tokens, options) {
  const user = await oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub, options);
  assert.equal(user.email, "alice@example.test");
}

async function codeAndRefresh(page) {
  const config = await register({ policy_uri: `${site}/privacy` });
  const { checks, parameters } = await request();
  await page.goto(oidc.buildAuthorizationUrl(config, parameters).href);
  await signIn(page, "alice", password);
  await sees(page, "Allow Notes?");
  await review(page, "consent");
  let tokens = await oidc.authorizationCodeGrant(config, await allow(page), checks);
  for (let round = 0; round < 3; round += 1) {
    await assertAlice(config, tokens);
    tokens = await oidc.refreshTokenGrant(config, tokens.refresh_token);
  }
  assert.equal((await oidc.tokenIntrospection(config, tokens.access_token)).active, true);
  await oidc.tokenRevocation(config, tokens.access_token);
  assert.equal((await oidc.tokenIntrospection(config, tokens.access_token)).active, false);
  return config;
}

async function formPost(page, config) {
  const { checks, parameters } = await request();
  await page.goto(oidc.buildAuthorizationUrl(config, { ...parameters, response_mode: "form_post" }).href);
  await page.waitForURL(redirect_uri);
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const callback = new Request(redirect_uri, { method: "POST", headers, body: posted });
  return oidc.authorizationCodeGrant(config, callback, checks);
}

async function pushedWithKeys(page, algorithm) {
  const own = await oidc.randomDPoPKeyPair(algorithm);
  const jwks = { keys: [await crypto.subtle.exportKey("jwk", own.publicKey)] };
  const metadata = { token_endpoint_auth_method: "private_key_jwt", jwks, dpop_bound_access_tokens: true };
  const config = await register(metadata, oidc.PrivateKeyJwt(own.privateKey));
  const options = { DPoP: oidc.getDPoPHandle(config, await oidc.randomDPoPKeyPair(algorithm)) };
  const { checks, parameters } = await request();
  await page.goto((await oidc.buildAuthorizationUrlWithPAR(config, parameters, options)).href);
  const first = await oidc.authorizationCodeGrant(config, await allow(page), checks, undefined, options);
  const tokens = await oidc.refreshTokenGrant(config, first.refresh_token, undefined, options);
  assert.equal(tokens.token_type, "dpop");
  await assertAlice(config, tokens, options);
  await assert.rejects(assertAlice(config, tokens), { status: 401 });
}

async function device(page) {
  const grant_types = ["urn:ietf:params:oauth:grant-type:device_code"];
  const config = await register({ client_name: "Television", grant_types, token_endpoint_auth_method: "none" });
  const begun = await oidc.initiateDeviceAuthorization(config, { scope });
  const polling = oidc.pollDeviceAuthorizationGrant(config, begun);
  await page.goto(begun.verification_uri);
  await review(page, "device-code");
  await page.getByLabel("Code").fill(begun.user_code.toLowerCase());
  await press(page, "Continue");
  await sees(page, begun.user_code);
  await review(page, "device-consent");
  await press(page, "Allow");
  await sees(page, "The device is connected");
  await assertAlice(config, await polling);
}

async function logout(page, config, tokens) {
  const goodbye = { post_logout_redirect_uri: `${site}/goodbye`, state: "bye" };
  await page.goto(oidc.buildEndSessionUrl(config, goodbye).href);
  await sees(page, "Sign out?");
  await review(page, "logout");
  await page.goto(oidc.buildEndSessionUrl(config, { ...goodbye, id_token_hint: tokens.id_token }).href);
  assert.equal(page.url(), `${site}/goodbye?state=bye`);
  await assert.rejects(oidc.refreshTokenGrant(config, tokens.refresh_token), { error: "invalid_grant" });

  await page.goto(oidc.buildAuthorizationUrl(config, { scope, redirect_uri: `${site}/wrong` }).href);
  await sees(page, "is not registered");
  await review(page, "error");
}

await scenario(async () => {
  const page = await newPage();
  const config = await codeAndRefresh(page);
  const tokens = await formPost(page, config);
  for (const algorithm of ["ES256", "ES384", "RS256", "PS256", "Ed25519"]) {
    await pushedWithKeys(page, algorithm);
  }
  await device(page);
  await logout(page, config, tokens);
});
