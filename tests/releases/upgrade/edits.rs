//! Users and clients that one side of a mixed cluster changes, and the other side changes again.
//! Each change must then count on every node, whichever release it runs.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::harness::{Client, Http, Node, PASSWORD, PATIENCE, REDIRECT_URI, Reply, unique};

const NEW_PASSWORD: &str = "a password from the mixed cluster";
const OFFLINE: &str = "openid offline_access";

pub struct Records {
    /// Has no rules, and holds the tokens.
    app: Client,
    /// Its groups and redirect URIs change.
    guarded: Client,
    deleted_client: Client,
    /// Gets another password, address and groups.
    changed: User,
    deleted: User,
    /// Is signed out everywhere, and loses access when `guarded` changes.
    revoked: User,
}

struct User {
    name: String,
    browser: Http,
    tokens: Reply,
}

pub struct Edited {
    records: Records,
    /// The sessions that `changed` and `revoked` began afterwards.
    member: Http,
    outsider: Http,
    live_token: String,
    revoked_token: String,
    revoked_family: Reply,
    /// A session that was signed out, and the node where that happened.
    signed_out: (Http, String),
}

impl Records {
    pub async fn create(admin: &Http, node: &Node) -> Self {
        let admin = admin.at(node);
        let app = admin.create_client(json!({})).await;
        let user = async |role: &str, groups: &[&str]| {
            let name = unique(role);
            admin.create_user(&name, groups).await;
            let browser = node.sign_in(&name).await;
            let tokens = browser.tokens(&app, OFFLINE).await;
            User {
                name,
                browser,
                tokens,
            }
        };
        Self {
            changed: user("changed", &["kept", "lost"]).await,
            deleted: user("deleted", &[]).await,
            revoked: user("revoked", &["brief", "lost"]).await,
            guarded: admin
                .create_client(rules(&["lost"], &["kept", "lost"]))
                .await,
            deleted_client: admin.create_client(json!({})).await,
            app,
        }
    }

    /// `second` takes away part of what `first` added, and adds something of its own.
    pub async fn edit(self, admin: &Http, first: &Node, second: &Node) -> Edited {
        let (one, two) = (admin.at(first), admin.at(second));
        let (user, client) = (user_route(&self.changed), client_route(&self.guarded));
        let last_made = client_route(&self.deleted_client);
        until(first, json!(200), async || {
            one.get(&last_made).await.status.into()
        })
        .await;

        let email = format!("{}@new.example.test", self.changed.name);
        let change = json!({ "groups": ["brief", "gained", "kept"], "email": email, "password": NEW_PASSWORD });
        one.put(&user).json(change).await.expect(200);
        one.delete(&last_made).await.expect(204);
        one.delete(&user_route(&self.deleted)).await.expect(204);
        (one.post(&format!("{}/revoke", user_route(&self.revoked)))
            .await)
            .expect(200);
        let change = rules(&["brief", "gained"], &["brief", "gained", "kept"]);
        one.put(&client).json(change).await.expect(200);
        let groups = async || two.get(&client).await.json()["allowed_groups"].take();
        until(second, json!(["brief", "gained"]), groups).await;

        let change = json!({ "groups": ["gained", "kept", "later"], "name": "Changed Twice" });
        two.put(&user).json(change).await.expect(200);
        let change = rules(&["gained", "later"], &["gained", "kept", "later"]);
        two.put(&client).json(change).await.expect(200);
        self.issue_and_revoke(second, first).await
    }

    async fn issue_and_revoke(self, issuer: &Node, revoker: &Node) -> Edited {
        let member = issuer.http();
        (member.sign_in(&self.changed.name, NEW_PASSWORD).await).expect(200);
        let tokens = async || member.tokens(&self.app, OFFLINE).await;
        let (live, single, revoked_family) = (tokens().await, tokens().await, tokens().await);
        for token in [
            single.field("access_token"),
            revoked_family.field("refresh_token"),
        ] {
            let request = revoker
                .http()
                .post_as(&self.app, "/revoke", &[("token", &token)]);
            request.await.expect(200);
        }
        let leaving = issuer.sign_in(&self.revoked.name).await;
        let logout = leaving.fork().at(revoker).post("/api/auth/logout").await;
        assert!(logout.status < 300, "{logout:?}");
        Edited {
            outsider: issuer.sign_in(&self.revoked.name).await,
            live_token: live.field("access_token"),
            revoked_token: single.field("access_token"),
            signed_out: (leaving, revoker.id().to_owned()),
            records: self,
            member,
            revoked_family,
        }
    }
}

impl Edited {
    pub async fn check(&self, admin: &Http, node: &Node, are_logouts_local: bool) {
        let (name, admin) = (&self.records.changed.name, admin.at(node));
        let expected = json!({
            "user": ["Changed Twice", format!("{name}@new.example.test"), ["gained", "kept", "later"]],
            "client": rules(&["gained", "later"], &["gained", "kept", "later"]),
            "deleted": [404, 404],
        });
        until(node, expected, async || self.as_listed(&admin).await).await;

        let mut expected = vec!["member's session", "outsider's session", "live token"];
        if are_logouts_local && self.signed_out.1 != node.id() {
            expected.push("ended session");
        }
        expected.extend(["member at gained", "member at kept", "member at later"]);
        until(node, json!(expected), async || {
            json!(self.what_works(node).await)
        })
        .await;

        let (http, records) = (node.http(), &self.records);
        http.client_credentials(&records.deleted_client)
            .await
            .expect(401);
        for tokens in [
            &records.changed.tokens,
            &records.deleted.tokens,
            &records.revoked.tokens,
            &self.revoked_family,
        ] {
            let reply = http
                .refresh(&records.app, &tokens.field("refresh_token"))
                .await;
            reply.expect_error(400, "invalid_grant");
        }
        http.sign_in(name, PASSWORD).await.expect(401);
        http.sign_in(name, NEW_PASSWORD).await.expect(200);
    }

    async fn as_listed(&self, admin: &Http) -> Value {
        let records = &self.records;
        let user = admin.get(&user_route(&records.changed)).await.json();
        let client = admin.get(&client_route(&records.guarded)).await.json();
        json!({
            "user": [user["name"], user["email"], user["groups"]],
            "client": { "allowed_groups": client["allowed_groups"], "redirect_uris": client["redirect_uris"] },
            "deleted": [
                admin.get(&user_route(&records.deleted)).await.status,
                admin.get(&client_route(&records.deleted_client)).await.status,
            ],
        })
    }

    /// Tries the live and the dead alike, and names those that the node accepts.
    async fn what_works(&self, node: &Node) -> Vec<String> {
        let (records, mut accepted) = (&self.records, Vec::new());
        for (name, browser) in [
            ("member's session", &self.member),
            ("outsider's session", &self.outsider),
            (
                "session from before the new password",
                &records.changed.browser,
            ),
            ("deleted user's session", &records.deleted.browser),
            ("revoked user's session", &records.revoked.browser),
        ] {
            accepted.extend(is_signed_in(browser, node).await.then(|| name.to_owned()));
        }
        for (name, token) in [
            ("live token", self.live_token.clone()),
            ("revoked token", self.revoked_token.clone()),
            (
                "revoked family's token",
                self.revoked_family.field("access_token"),
            ),
            (
                "deleted user's token",
                records.deleted.tokens.field("access_token"),
            ),
            (
                "revoked user's token",
                records.revoked.tokens.field("access_token"),
            ),
        ] {
            let is_active = node.http().is_active(&records.app, &token).await;
            accepted.extend(is_active.then(|| name.to_owned()));
        }
        if is_signed_in(&self.signed_out.0, node).await {
            accepted.push("ended session".into());
        }
        let at_each =
            ["brief", "gained", "kept", "later", "lost"].map(|end| ("member", &self.member, end));
        for (name, browser, end) in
            at_each
                .into_iter()
                .chain([("outsider", &self.outsider, "kept")])
        {
            let client = Client {
                redirect_uri: redirect_uri(end),
                ..records.guarded.clone()
            };
            let reply = browser.at(node).authorize(&client, "openid").await;
            let has_code = reply.status == 303 && reply.redirect_param("code").is_some();
            accepted.extend(has_code.then(|| format!("{name} at {end}")));
        }
        accepted
    }
}

/// Waits until a node shows what is expected. If it never does, the failure says what it showed.
async fn until(node: &Node, expected: Value, observe: impl AsyncFn() -> Value) {
    let deadline = Instant::now() + PATIENCE;
    let mut seen = observe().await;
    while seen != expected && Instant::now() < deadline {
        tokio::time::sleep(Duration::from_millis(100)).await;
        seen = observe().await;
    }
    assert_eq!(seen, expected, "on {}", node.id());
}

/// It uses a copy of the cookie, because a node may clear one that it refuses.
async fn is_signed_in(browser: &Http, node: &Node) -> bool {
    let reply = browser.fork().at(node).get("/api/auth/profile").await;
    assert!(matches!(reply.status, 200 | 401), "{reply:?}");
    reply.status == 200
}

fn rules(groups: &[&str], uri_ends: &[&str]) -> Value {
    let uris = Vec::from_iter(uri_ends.iter().map(|end| redirect_uri(end)));
    json!({ "allowed_groups": groups, "redirect_uris": uris })
}

fn redirect_uri(end: &str) -> String {
    format!("{REDIRECT_URI}/{end}")
}

fn user_route(user: &User) -> String {
    format!("/api/admin/users/{}", user.name)
}

fn client_route(client: &Client) -> String {
    format!("/api/admin/clients/{}", client.id)
}
