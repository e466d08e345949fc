// One user's day: second factors, sessions, applications and a new password, behind a balancer.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import jsQR from "jsqr";
import { URI } from "otpauth";
import { application, balancer, input, newPage, scenario } from "./driver.mjs";
import { press, pressAndConfirm, review, sees, signIn } from "./driver.mjs";

const { kith, balancerPort, nodePorts, applicationPort, password, markup } = input;
const client = { client_id: "payroll", redirect_uri: `http://127.0.0.1:${applicationPort}/payroll` };
const newPassword = `${password} again`;
const verifier = "v".repeat(43);
const payroll = `${kith}/authorize?${new URLSearchParams({
  ...client,
  response_type: "code",
  scope: "openid email offline_access",
  code_challenge: createHash("sha256").update(verifier).digest("base64url"),
  code_challenge_method: "S256",
})}`;

const post = (route, fields) => {
  const body = new URLSearchParams(fields);
  return fetch(`http://127.0.0.1:${balancerPort}${route}`, { method: "POST", body, redirect: "manual" });
};
const item = (page, text) => page.getByRole("listitem").filter({ hasText: text });

/** Redeems the code that the page brought to the application. */
async function arrive(page, amr) {
  await sees(page, "Application at /payroll");
  const code = new URL(page.url()).searchParams.get("code");
  const grant = { grant_type: "authorization_code", code, code_verifier: verifier };
  const tokens = await (await post("/token", { ...client, ...grant })).json();
  const claims = JSON.parse(Buffer.from(tokens.id_token.split(".")[1], "base64url"));
  assert.deepEqual([claims.amr, claims.acr], [amr, "urn:kith:acr:multi-factor"]);
  return tokens;
}

/** Reads the QR code from its pixels, as a phone would. */
async function scan(page) {
  const size = 240;
  const pixels = await page.getByRole("img", { name: "QR code" }).evaluate(async (image, size) => {
    await image.decode();
    const canvas = new OffscreenCanvas(size, size).getContext("2d");
    canvas.drawImage(image, 0, 0, size, size);
    return canvas.getImageData(0, 0, size, size).data;
  }, size);
  return URI.parse(jsQR(Uint8ClampedArray.from(pixels), size, size).data);
}

async function enrolAnAppOnTheWayToAnApplication(page) {
  await page.goto(payroll);
  await signIn(page, "alice", password);
  await sees(page, "Payroll needs more than a password");
  await review(page, "second-factor-missing");
  await press(page, "Set up an authenticator app");
  const app = await scan(page);
  assert.deepEqual([app.issuer, app.label], ["Example", "alice"]);
  await review(page, "authenticator");
  await page.getByLabel("Six-digit code").fill(app.generate());
  await press(page, "Turn it on");
  await sees(page, "Save your recovery codes");
  const recoveryCodes = (await page.locator(".copy code").innerText()).split("\n");
  await review(page, "recovery-codes");
  await press(page, "I have saved them");
  await arrive(page, ["pwd", "otp", "mfa"]);
  return { app, recoveryCodes };
}

async function useTheApp(page, app) {
  await page.goto(payroll);
  await signIn(page, "alice", password);
  await sees(page, "One more step");
  await review(page, "second-step");
  // The present code was used up by the enrolment.
  await page.getByLabel("Six-digit code").fill(app.generate({ timestamp: Date.now() + 30_000 }));
  await press(page, "Continue");
  return arrive(page, ["pwd", "otp", "mfa"]);
}

async function enrolAndUseAPasskey(page) {
  const devTools = await page.context().newCDPSession(page);
  await devTools.send("WebAuthn.enable");
  await devTools.send("WebAuthn.addVirtualAuthenticator", {
    options: {
      protocol: "ctap2",
      transport: "internal",
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
    },
  });
  await page.goto(`${kith}/ui/account/security`);
  await press(page, "Add a passkey");
  await review(page, "add-passkey");
  await page.getByLabel("Name").fill(markup);
  await press(page, "Create the passkey");
  await item(page, markup).getByText("Not used yet").waitFor();
  assert.equal(await page.locator("#injected").count(), 0);

  await press(page, "Add a passkey");
  await press(page, "Create the passkey");
  await sees(page, "already holds a passkey");
  await press(page, "Cancel");

  await press(page, "Sign out");
  await sees(page, "You are signed out");
  await page.goto(payroll);
  const sent = page.waitForRequest(`${kith}/ui/login/passkey`);
  await press(page, "Use a passkey");
  await arrive(page, ["pop", "user", "mfa"]);
  const replayed = await post("/ui/login/passkey", (await sent).postData());
  assert.deepEqual([replayed.status, replayed.headers.get("set-cookie")], [401, null]);
}

async function endTheOtherSession(page, phone) {
  await page.goto(`${kith}/ui/account`);
  await review(page, "account-profile");
  await press(page, "Sessions");
  await item(page, "This browser").waitFor();
  await review(page, "account-sessions");
  const other = item(page, "Safari on iPhone");
  await press(other, "End session");
  await review(page, "confirmation");
  await press(other.getByRole("alertdialog"), "End session");
  await sees(page, "That session has ended");
  await phone.goto(`${kith}/ui/account`);
  await phone.getByRole("heading", { name: "Sign in" }).waitFor();
}

async function removeTheApplication(page, { refresh_token }) {
  await press(page, "Applications");
  await item(page, "Payroll").waitFor();
  await review(page, "account-applications");
  await pressAndConfirm(item(page, "Payroll"), "Remove access");
  await sees(page, "No application has lasting access");
  const refused = await post("/token", { ...client, grant_type: "refresh_token", refresh_token });
  assert.equal((await refused.json()).error, "invalid_grant");
}

async function removeTheAppAndChangeThePassword(page) {
  await press(page, "Security");
  await item(page, markup).getByText("Last used").waitFor();
  await review(page, "account-security");
  await pressAndConfirm(item(page, "Six-digit codes"), "Remove");
  await sees(page, "It no longer signs you in");
  await press(page, "Change password");
  await review(page, "change-password");
  await page.getByLabel("Current password").fill(password);
  await page.getByLabel("New password", { exact: true }).fill(newPassword);
  await page.getByLabel("New password again").fill(newPassword);
  await press(page, "Change password");
  await sees(page, "Your password is changed");
}

async function aPasskeyAloneIsStillAskedFor(page, recoveryCode) {
  const data = { username: "alice", password: newPassword };
  const byJson = await page.request.post(`http://127.0.0.1:${balancerPort}/api/auth/login`, { data });
  assert.equal((await byJson.json()).error, "second_factor_required");

  await press(page, "Sign out");
  await press(page, "Sign in again");
  await signIn(page, "alice", newPassword);
  await sees(page, "Use your passkey to finish");
  await page.getByText("Use a recovery code").click();
  await page.getByLabel("Recovery code").fill(recoveryCode);
  await press(page, "Use this code");
  await press(page, "Security");
  await sees(page, "9 unused");
}

async function aRemovedPasskeyIsRefused(page) {
  await pressAndConfirm(item(page, markup), "Remove");
  await sees(page, "It no longer signs you in");
  await press(page, "Sign out");
  await press(page, "Sign in again");
  await press(page, "Use a passkey");
  await sees(page, "That passkey was not accepted");
}

await scenario(async () => {
  await Promise.all([balancer(balancerPort, nodePorts), application(applicationPort)]);
  const laptop = await newPage();
  const phone = await newPage({ userAgent: "Mozilla/5.0 (iPhone) Safari/604.1" });
  const { app, recoveryCodes } = await enrolAnAppOnTheWayToAnApplication(laptop);
  const tokens = await useTheApp(phone, app);
  await enrolAndUseAPasskey(laptop);
  await endTheOtherSession(laptop, phone);
  await removeTheApplication(laptop, tokens);
  await removeTheAppAndChangeThePassword(laptop);
  await aPasskeyAloneIsStillAskedFor(laptop, recoveryCodes[0]);
  await aRemovedPasskeyIsRefused(laptop);
});
