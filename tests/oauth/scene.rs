//! A user who is signed in and a client of their own, which is where most tests begin.

use serde_json::{Value, json};

use super::jwt;
use crate::harness::{CHALLENGE, Client, Http, Node, Reply, Request, VERIFIER, unique};

pub const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

pub struct Scene<'a> {
    pub node: &'a Node,
    pub admin: Http,
    pub username: String,
    pub browser: Http,
    /// Has no cookies, as the client's own requests have none.
    pub http: Http,
    pub client: Client,
}

impl<'a> Scene<'a> {
    /// On the shared node. `fields` are the client's.
    pub async fn new(fields: Value) -> Self {
        Self::at(Node::shared().await, fields).await
    }

    /// The user is in the group `staff`.
    pub async fn at(node: &'a Node, fields: Value) -> Self {
        let (admin, username) = (node.admin().await, unique("oauth-user"));
        admin.create_user(&username, &["staff"]).await;
        Self {
            client: admin.create_client(fields).await,
            browser: node.sign_in(&username).await,
            http: node.http(),
            node,
            admin,
            username,
        }
    }

    pub async fn other_client(&self) -> Client {
        self.admin.create_client(json!({})).await
    }

    pub async fn edit_client(&self, fields: Value) {
        let route = format!("/api/admin/clients/{}", self.client.id);
        self.admin.put(&route).json(fields).await.expect(200);
    }

    pub async fn edit_user(&self, fields: Value) {
        let route = format!("/api/admin/users/{}", self.username);
        self.admin.put(&route).json(fields).await.expect(200);
    }

    /// A valid request with `changes`, in which an empty value removes the parameter.
    pub fn parameters(&self, changes: &[(&str, &str)]) -> Vec<(String, String)> {
        let usual = [
            ("response_type", "code"),
            ("client_id", &self.client.id),
            ("redirect_uri", &self.client.redirect_uri),
            ("scope", "openid"),
            ("state", "the state"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ];
        changed(&usual, changes)
    }

    pub fn authorize(&self, changes: &[(&str, &str)]) -> Request {
        self.browser
            .get("/authorize")
            .query(self.parameters(changes))
    }

    pub async fn code(&self, changes: &[(&str, &str)]) -> String {
        code_in(&self.authorize(changes).await)
    }

    /// A valid exchange with `changes`.
    pub fn redeem(&self, code: &str, changes: &[(&str, &str)]) -> Request {
        let usual = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.client.redirect_uri),
            ("code_verifier", VERIFIER),
        ];
        let fields = changed(&usual, changes);
        let fields: Vec<_> = fields
            .iter()
            .map(|(name, value)| (&**name, &**value))
            .collect();
        self.post("/token", &fields)
    }

    pub async fn tokens(&self, scope: &str) -> Reply {
        self.browser.tokens(&self.client, scope).await
    }

    /// The claims of the ID token that a request with `changes` leads to.
    pub async fn identity(&self, changes: &[(&str, &str)]) -> Value {
        let code = self.code(changes).await;
        jwt::claims(&self.redeem(&code, &[]).await.expect(200).field("id_token"))
    }

    /// As the client.
    pub fn post(&self, route: &str, fields: &[(&str, &str)]) -> Request {
        self.http.post_as(&self.client, route, fields)
    }

    pub fn refresh(&self, tokens: &Reply) -> Request {
        self.http
            .refresh(&self.client, &tokens.field("refresh_token"))
    }

    pub fn userinfo(&self, tokens: &Reply) -> Request {
        self.http
            .get("/userinfo")
            .bearer(&tokens.field("access_token"))
    }

    pub async fn is_signed_in(&self) -> bool {
        self.browser.get("/api/auth/profile").await.status == 200
    }
}

#[track_caller]
pub fn code_in(reply: &Reply) -> String {
    let code = reply.redirect_param("code");
    assert!(code.is_some(), "no code in {reply:?}");
    code.unwrap()
}

/// The error went to the application, with its state and the issuer.
#[track_caller]
pub fn assert_sent_back(reply: &Reply, error: &str) {
    assert_eq!(
        reply.redirect_param("error").as_deref(),
        Some(error),
        "{reply:?}"
    );
    assert_eq!(reply.redirect_param("state").as_deref(), Some("the state"));
    assert!(reply.redirect_param("iss").is_some() && reply.redirect_param("code").is_none());
}

/// The error is shown to the user, and nobody is redirected.
#[track_caller]
pub fn assert_error_page(reply: &Reply, words: &str) {
    assert_eq!(
        (reply.status, reply.header("location")),
        (400, None),
        "{reply:?}"
    );
    assert!(
        reply.text().contains("<html") && reply.text().contains(words),
        "{reply:?}"
    );
}

fn changed(usual: &[(&str, &str)], changes: &[(&str, &str)]) -> Vec<(String, String)> {
    let kept = usual
        .iter()
        .filter(|(name, _)| !changes.iter().any(|(changed, _)| changed == name));
    let pairs = kept.chain(changes).filter(|(_, value)| !value.is_empty());
    pairs
        .map(|(name, value)| ((*name).to_owned(), (*value).to_owned()))
        .collect()
}
