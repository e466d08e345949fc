// A user of a site that knows nothing of Kith, behind nginx.

import assert from "node:assert/strict";
import { input, newPage, press, scenario, sees, signIn } from "../browser/driver.mjs";

const { issuer, site, password } = input;
const alice = "for alice <alice@example.test> in engineering,staff";

await scenario(async () => {
  const first = await newPage({ extraHTTPHeaders: { "x-user-name": "root" } });
  const second = await first.context().newPage();
  await Promise.all([first.goto(`${site}/one?a=1&b=2`), second.goto(`${site}/two`)]);
  await signIn(first, "alice", password);
  await sees(first, `/one?a=1&b=2 ${alice}`);
  await signIn(second, "alice", password);
  await sees(second, `/two ${alice}`);

  const statuses = await first.evaluate(() => {
    const post = (_, n) => fetch(`/${n}`, { method: "POST", body: "text", redirect: "manual" });
    return Promise.all(Array.from({ length: 30 }, post).map(async (reply) => (await reply).status));
  });
  assert.deepEqual(statuses, Array(30).fill(200));

  await second.goto(`${issuer}/logout`);
  await press(second, "Sign out");
  await sees(second, "signed out");
  await first.reload();
  await sees(first, "Sign in");
  const cookies = await first.context().cookies(site);
  assert.ok(!cookies.some(({ name }) => name.includes("kith_pass")));
  await signIn(first, "alice", password);
  await sees(first, `/one?a=1&b=2 ${alice}`);
});
