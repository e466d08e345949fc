// A user of a site that mod_auth_openidc protects.

import assert from "node:assert/strict";
import { input, newPage, press, scenario, sees, signIn } from "../browser/driver.mjs";

const { issuer, site, password, doomedPid } = input;

await scenario(async () => {
  const page = await newPage();
  await page.goto(`${site}/page.txt`);
  await signIn(page, "alice", password);
  await sees(page, "The wiki");
  assert.equal((await page.reload()).headers()["x-remote-user"], "alice");

  process.kill(doomedPid, "SIGKILL");
  const accessTokens = new Set();
  for (let round = 0; round < 3; round += 1) {
    const refreshed = await page.goto(`${site}/oidc/callback?info=json&access_token_refresh_interval=0`);
    accessTokens.add((await refreshed.json()).access_token);
    // Apache refreshes at most once a second.
    await page.waitForTimeout(1000);
  }
  assert.equal(accessTokens.size, 3);
  await page.goto(`${site}/page.txt`);
  await sees(page, "The wiki");

  // The browser never tells Apache of this.
  await page.goto(`${issuer}/logout`);
  await press(page, "Sign out");
  await sees(page, "signed out");
  const deadline = Date.now() + 60_000;
  do {
    assert.ok(Date.now() < deadline, "Apache still has the session");
    await page.goto(`${site}/page.txt`);
  } while (page.url().startsWith(site));
  await sees(page, "Sign in");
});
