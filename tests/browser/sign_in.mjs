// The sign-in page, as people meet it on their way to an application.

import assert from "node:assert/strict";
import { input, newPage, press, review, scenario, sees, serve, signIn } from "./driver.mjs";

const { kith, applicationPort, password, markup } = input;
const application = `http://127.0.0.1:${applicationPort}`;
/** Another origin, yet the same site as Kith, so that `SameSite` does not protect it. */
const sibling = `http://localhost:${applicationPort}`;

function authorize(client, more = {}) {
  const request = { client_id: client, redirect_uri: `${application}/${client}`, ...more };
  return `${kith}/authorize?response_type=code&scope=openid&${new URLSearchParams(request)}`;
}

/** Like many applications, it redirects once more from its callback, to another origin. */
function answer(request, response) {
  const { pathname, searchParams } = new URL(request.url, application);
  if (searchParams.has("code")) {
    const location = `${sibling}/home${pathname}/${searchParams.get("state")}`;
    return response.writeHead(302, { location }).end();
  }
  response.writeHead(200, { "content-type": "text/html" });
  response.end(`<p>Application at ${pathname}</p>
    <form method="post" action="${kith}/ui/account/sessions/end-all"><button>Win</button></form>`);
}

async function twoTabsEachReachTheirOwnApplication() {
  const first = await newPage();
  const second = await first.context().newPage();
  await first.goto(authorize("wiki", { state: "one" }));
  await second.goto(authorize("odd", { state: "two", login_hint: markup }));
  await sees(first, "to continue to Team Wiki");
  await review(first, "sign-in");

  await sees(second, `to continue to ${markup}`);
  assert.equal(await second.getByLabel("User name").inputValue(), markup);
  assert.equal(await second.locator("#injected").count(), 0);

  await signIn(first, "alice", "not her password");
  assert.match(await first.getByRole("alert").first().innerText(), /not right/);
  await review(first, "sign-in-refused");
  // The name is kept and the password has the focus, so the keyboard alone goes on.
  await first.keyboard.type(password);
  await first.keyboard.press("Enter");
  await signIn(second, "alice", password);
  await sees(first, "Application at /home/wiki/one");
  await sees(second, "Application at /home/odd/two");
  return first;
}

async function anotherOriginCanNeitherActNorFrame(page) {
  const signOut = (url) => fetch(url, { method: "POST", mode: "no-cors", credentials: "include" });
  await page.evaluate(signOut, `${kith}/api/auth/logout`);

  // The fetch above may yet be reported as aborted.
  const framed = page.waitForEvent("requestfailed", (request) => request.isNavigationRequest());
  await page.evaluate((src) => {
    document.body.append(Object.assign(document.createElement("iframe"), { src }));
  }, `${kith}/ui/account`);
  assert.equal((await framed).failure().errorText, "net::ERR_BLOCKED_BY_RESPONSE");

  await press(page, "Win");
  await sees(page, "came from another site");
  await review(page, "error");
  await page.goto(`${kith}/ui/account`);
  await sees(page, "alice@example.test");
}

async function signingOutHolds(page) {
  await press(page, "Sign out");
  await sees(page, "You are signed out");
  await review(page, "signed-out");
  await page.goto(authorize("wiki"));
  await sees(page, "to continue to Team Wiki");
}

async function aPasswordNeedsNoScript() {
  const page = await newPage({ javaScriptEnabled: false });
  await page.goto(authorize("wiki", { state: "plain" }));
  assert.equal(await page.getByRole("button", { name: "Use a passkey" }).count(), 0);
  await signIn(page, "alice", password);
  await sees(page, "Application at /home/wiki/plain");
}

await scenario(async () => {
  await serve(applicationPort, answer);
  const page = await twoTabsEachReachTheirOwnApplication();
  await anotherOriginCanNeitherActNorFrame(page);
  await signingOutHolds(page);
  await aPasswordNeedsNoScript();
});
