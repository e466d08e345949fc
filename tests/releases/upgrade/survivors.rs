//! What the first release issued on each node before the upgrade began, and must outlive it.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::json;
use totp_rs::{Builder, Secret, Totp};

use crate::harness::{Client, Cluster, Http, Node, PASSWORD, Reply};

pub struct Survivors {
    client: Client,
    /// One for each node.
    users: Vec<User>,
}

struct User {
    name: String,
    browser: Http,
    app: Totp,
    access_token: String,
    /// One for each node, which stays unused until that node has been upgraded.
    refresh_tokens: Vec<String>,
}

impl Survivors {
    pub async fn create(cluster: &Cluster, admin: &Http) -> Self {
        let client = admin.create_client(json!({})).await;
        cluster.converged().await;
        let mut users = Vec::new();
        for node in cluster.iter() {
            let name = format!("user-of-{}", node.id());
            admin.at(node).create_user(&name, &["staff"]).await;
            let browser = node.sign_in(&name).await;
            let app = enrol_app(&browser).await;
            let tokens = async || {
                browser
                    .tokens(&client, "openid groups offline_access")
                    .await
            };
            let mut refresh_tokens = Vec::new();
            for _ in cluster.iter() {
                refresh_tokens.push(tokens().await.field("refresh_token"));
            }
            users.push(User {
                access_token: tokens().await.field("access_token"),
                name,
                browser,
                app,
                refresh_tokens,
            });
        }
        Self { client, users }
    }

    /// Tries everything on every node, except that what works once goes to the node just upgraded.
    pub async fn check(&self, cluster: &Cluster, upgraded: usize) {
        for user in &self.users {
            for node in cluster.iter() {
                user.browser.at(node).tokens(&self.client, "openid").await;
                let info = node
                    .http()
                    .get("/userinfo")
                    .bearer(&user.access_token)
                    .await;
                assert_eq!(info.expect(200).json()["groups"], json!(["staff"]));
            }
            let application = cluster[upgraded].http();
            (application
                .refresh(&self.client, &user.refresh_tokens[upgraded])
                .await)
                .expect(200);
        }
        self.users[upgraded]
            .sign_in_with_app(&cluster[upgraded])
            .await;
    }
}

impl User {
    async fn sign_in_with_app(&self, node: &Node) {
        let alone = node.http().sign_in(&self.name, PASSWORD).await;
        alone.expect_error(401, "second_factor_required");
        // The current code may be the one that the enrolment used up.
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
        let code = self.app.generate(now.as_secs() + 30).to_string();
        let body = json!({ "username": self.name, "password": PASSWORD, "code": code });
        (node.http().post("/api/auth/login").json(body).await).expect(200);
    }
}

/// This reads the first release's page, which no longer changes.
async fn enrol_app(browser: &Http) -> Totp {
    let route = "/ui/account/authenticator";
    let page = browser.get(route).await.expect(200);
    let secret = Secret::try_from_base32(text_after(&page, "<code>", '<')).unwrap();
    let app = Builder::new().with_secret(secret).with_account_name("a");
    let app = app.build().unwrap();
    let state = text_after(&page, "name=\"enrolment\" value=\"", '"');
    let fields = [
        ("enrolment", state),
        ("code", app.generate_current().to_string()),
    ];
    browser.post(route).form(fields).await.expect(200);
    app
}

fn text_after(page: &Reply, start: &str, end: char) -> String {
    let text = page.text();
    let (_, rest) = text.split_once(start).unwrap();
    rest.split_once(end).unwrap().0.to_owned()
}
