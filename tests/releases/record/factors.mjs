// Enrols second factors, in the place of an authenticator app and of a security key.
import { createHash, createHmac, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { Browser } from "./release.mjs";

const HOST = "idp.example.test";
const USER_PRESENT_AND_VERIFIED = 0x05;
const HAS_CREDENTIAL = 0x40;

const sha256 = (data) => createHash("sha256").update(data).digest();
const hex = (text) => Buffer.from(text, "hex");
const base64url = (bytes) => bytes.toString("base64url");
const shownCode = (page) => page.text.match(/<code>(.*?)<\/code>/s)[1];

export async function enrolApp(browser) {
  const page = await browser.send(200, "GET", "/ui/account/authenticator");
  const secret = shownCode(page);
  const shown = await browser.submit(200, page, { code: currentCode(secret) });
  return { secret, recovery_codes: shownCode(shown).trim().split("\n") };
}

/** RFC 6238, with its usual settings. */
function currentCode(base32) {
  const bits = [...base32].map((c) => "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".indexOf(c).toString(2).padStart(5, "0"));
  const key = Buffer.from(bits.join("").match(/.{8}/g).map((byte) => parseInt(byte, 2)));
  const step = hex(Math.floor(Date.now() / 30_000).toString(16).padStart(16, "0"));
  const mac = createHmac("sha1", key).update(step).digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, "0");
}

/** Adds a passkey and signs in with it once. It keeps no counter, as most passkeys do not. */
export async function enrolPasskey(browser) {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const id = randomBytes(16);
  const answer = (options, response) => ({
    ceremony: options.ceremony,
    credential: JSON.stringify({ id: base64url(id), rawId: base64url(id), type: "public-key", extensions: {}, response }),
  });

  const creation = (await browser.send(200, "POST", "/ui/account/passkey/options")).body;
  const made = answer(creation, {
    clientDataJSON: base64url(clientData("webauthn.create", creation)),
    attestationObject: base64url(attestation(id, publicKey)),
  });
  await browser.send(null, "POST", "/ui/account/passkey", { form: { name: "Security key", ...made } });

  const visitor = new Browser(browser.node);
  const request = (await visitor.send(200, "POST", "/ui/login/passkey/options")).body;
  const [client, data] = [clientData("webauthn.get", request), authenticatorData(USER_PRESENT_AND_VERIFIED)];
  const used = answer(request, {
    clientDataJSON: base64url(client),
    authenticatorData: base64url(data),
    signature: base64url(sign("sha256", Buffer.concat([data, sha256(client)]), privateKey)),
    userHandle: creation.publicKey.user.id,
  });
  await visitor.send(303, "POST", "/ui/login/passkey", { form: used });
  return { private_key: base64url(privateKey.export({ type: "pkcs8", format: "der" })), used_answer: used };
}

function clientData(type, options) {
  return Buffer.from(JSON.stringify({ type, challenge: options.publicKey.challenge, origin: `https://${HOST}` }));
}

function authenticatorData(flags) {
  return Buffer.concat([sha256(HOST), Buffer.of(flags, 0, 0, 0, 0)]);
}

function attestation(id, publicKey) {
  const point = publicKey.export({ type: "spki", format: "der" }).subarray(-64);
  // The COSE key {1: 2, 3: -7, -1: 1, -2: x, -3: y}, in CBOR.
  const key = [hex("a5010203262001215820"), point.subarray(0, 32), hex("225820"), point.subarray(32)];
  const head = authenticatorData(USER_PRESENT_AND_VERIFIED | HAS_CREDENTIAL);
  const data = Buffer.concat([head, Buffer.alloc(16), Buffer.of(0, id.length), id, ...key]);
  // {"fmt": "none", "attStmt": {}, "authData": data}, in CBOR.
  return Buffer.concat([hex("a363666d74646e6f6e656761747453746d74a068617574684461746158"), Buffer.of(data.length), data]);
}
