// A real OpenID Connect provider on loopback, with a new key each time that it starts. It prints its address.
// Arguments: the folder of node_modules, the port, and the redirect address. `login_hint` picks who signs in.
import { generateKeyPairSync, randomUUID, sign } from "node:crypto";
import { createServer } from "node:http";
import process from "node:process";

const [modules, port, redirect] = process.argv.slice(2);
const { default: Provider } = await import(`${modules}/oidc-provider/lib/index.js`);
const newKey = () => generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;
const key = newKey();

const people = {
  ann: { email: "Ann@example.com", email_verified: true, groups: ["finance"] },
  bob: { email: "bob@example.com", email_verified: true, groups: ["finance", "staff"] },
  cy: { email: "cy@example.com", email_verified: true, groups: [] },
  dee: { email: "dee@example.com", email_verified: true, groups: ["staff"] },
  eve: { email: "cy@example.com", email_verified: false, groups: ["finance"] },
};

// These sign in as Ann, and their ID tokens are then spoilt in one way each.
const spoilers = {
  "wrong-audience": (claims) => [{ ...claims, aud: "another-program" }, key],
  "wrong-nonce": (claims) => [{ ...claims, nonce: "old" }, key],
  expired: (claims) => [{ ...claims, exp: claims.iat - 3600 }, key],
  forged: (claims) => [claims, newKey()],
  untouched: (claims) => [claims, key],
};

const server = createServer();
await new Promise((listening) => server.listen(Number(port), "127.0.0.1", listening));
const issuer = `http://127.0.0.1:${server.address().port}`;
const provider = new Provider(issuer, {
  clients: [{ client_id: "tieout", client_secret: "s3cret/+", redirect_uris: [redirect] }],
  jwks: { keys: [{ ...key.export({ format: "jwk" }), kid: randomUUID() }] },
  claims: { email: ["email", "email_verified"], groups: ["groups"] },
  pkce: { required: () => true },
  features: { devInteractions: { enabled: false } },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...(people[sub] ?? people.ann) }) }),
});

provider.use(async (context, next) => {
  if (context.path.startsWith("/interaction/")) {
    const { params } = await provider.interactionDetails(context.req, context.res);
    const grant = new provider.Grant({ accountId: params.login_hint, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    const result = { login: { accountId: params.login_hint }, consent: { grantId: await grant.save() } };
    return context.redirect(await provider.interactionResult(context.req, context.res, result));
  }
  await next();
  const [header, payload] = context.body?.id_token?.split(".") ?? [];
  const claims = payload && JSON.parse(Buffer.from(payload, "base64url"));
  if (claims && spoilers[claims.sub]) {
    const [spoilt, signer] = spoilers[claims.sub](claims);
    const signed = `${header}.${Buffer.from(JSON.stringify(spoilt)).toString("base64url")}`;
    context.body.id_token = `${signed}.${sign("sha256", Buffer.from(signed), signer).toString("base64url")}`;
  }
});
server.on("request", provider.callback());
process.stdout.write(`issuer ${issuer}\n`);
