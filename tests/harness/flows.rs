//! The steps that most tests take before they reach their subject: users, clients and tokens.

use serde_json::{Value, json};

use super::{Http, Node, PASSWORD, REDIRECT_URI, Reply, Request};

/// The example pair of RFC 7636, appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
pub const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

impl Node {
    /// A client that is signed in as `admin`, with a new session.
    pub async fn admin(&self) -> Http {
        self.sign_in("admin").await
    }

    /// A client that is signed in with [`PASSWORD`].
    pub async fn sign_in(&self, username: &str) -> Http {
        let http = self.http();
        http.sign_in(username, PASSWORD).await.expect(200);
        http
    }
}

impl Http {
    pub fn sign_in(&self, username: &str, password: &str) -> Request {
        self.post("/api/auth/login")
            .json(json!({ "username": username, "password": password }))
    }

    /// Creates a local user with [`PASSWORD`], a name and `USERNAME@example.test`.
    pub async fn create_user(&self, username: &str, groups: &[&str]) -> Value {
        let user = json!({
            "username": username,
            "password": PASSWORD,
            "name": format!("{username} Example"),
            "email": format!("{username}@example.test"),
            "groups": groups,
        });
        self.post("/api/admin/users")
            .json(user)
            .await
            .expect(201)
            .json()
    }

    /// Creates a confidential client for the code, refresh and client-credentials grants, with
    /// the usual scopes and [`REDIRECT_URI`]. The members of `fields` replace those.
    pub async fn create_client(&self, fields: Value) -> Client {
        let mut body = json!({
            "client_name": "Test application",
            "redirect_uris": [REDIRECT_URI],
            "scopes": ["openid", "profile", "email", "groups", "offline_access"],
            "grant_types": ["authorization_code", "refresh_token", "client_credentials"],
        });
        if fields["token_endpoint_auth_method"] == "none" {
            body["grant_types"] = json!(["authorization_code", "refresh_token"]);
        }
        body.as_object_mut()
            .unwrap()
            .extend(fields.as_object().unwrap().clone());
        let created = self
            .post("/api/admin/clients")
            .json(&body)
            .await
            .expect(201);
        Client {
            id: created.field("client_id"),
            secret: created.json()["client_secret"]
                .as_str()
                .unwrap_or_default()
                .to_owned(),
            redirect_uri: body["redirect_uris"][0]
                .as_str()
                .unwrap_or_default()
                .to_owned(),
        }
    }

    /// An authorization request with PKCE, from this browser.
    pub fn authorize(&self, client: &Client, scope: &str) -> Request {
        self.get("/authorize").query([
            ("response_type", "code"),
            ("client_id", &client.id),
            ("redirect_uri", &client.redirect_uri),
            ("scope", scope),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ])
    }

    /// A code for the user who is signed in.
    pub async fn code(&self, client: &Client, scope: &str) -> String {
        let reply = self.authorize(client, scope).await;
        reply
            .redirect_param("code")
            .unwrap_or_else(|| panic!("no code: {reply:?}"))
    }

    /// The token response for the user who is signed in.
    pub async fn tokens(&self, client: &Client, scope: &str) -> Reply {
        let code = self.code(client, scope).await;
        self.redeem(client, &code).await.expect(200)
    }

    pub fn redeem(&self, client: &Client, code: &str) -> Request {
        let fields = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &client.redirect_uri),
            ("code_verifier", VERIFIER),
        ];
        self.post_as(client, "/token", &fields)
    }

    pub fn refresh(&self, client: &Client, token: &str) -> Request {
        self.post_as(
            client,
            "/token",
            &[("grant_type", "refresh_token"), ("refresh_token", token)],
        )
    }

    pub fn client_credentials(&self, client: &Client) -> Request {
        self.post_as(client, "/token", &[("grant_type", "client_credentials")])
    }

    /// Whether introspection calls the token active.
    pub async fn is_active(&self, client: &Client, token: &str) -> bool {
        let reply = self
            .post_as(client, "/introspect", &[("token", token)])
            .await;
        reply.expect(200).json()["active"] == true
    }

    /// Posts a form with the client's secret by Basic, or with only its id if it has none.
    pub fn post_as(&self, client: &Client, route: &str, fields: &[(&str, &str)]) -> Request {
        if client.secret.is_empty() {
            return self
                .post(route)
                .form([fields, &[("client_id", &client.id)]].concat());
        }
        self.post(route)
            .basic(&client.id, &client.secret)
            .form(fields)
    }
}

#[derive(Clone, Debug)]
pub struct Client {
    pub id: String,
    /// Empty for a public client.
    pub secret: String,
    pub redirect_uri: String,
}
