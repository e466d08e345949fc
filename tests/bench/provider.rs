//! One client of one server, be that Kith, the peer or the floor: its requests and their checks.

use std::collections::{HashMap, HashSet};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::{Value, json};

use crate::harness::{CHALLENGE, Client, Http, Node, REDIRECT_URI, VERIFIER};
use crate::load::{Cost, Reply, Server};

pub const JSON: &str = "content-type: application/json\r\n";

#[derive(Clone)]
pub struct Provider {
    pub server: Server,
    client: Client,
    /// The header of a browser that is signed in.
    cookie: String,
    keys: HashMap<String, DecodingKey>,
}

impl Provider {
    /// A new client of `node`, whose id is the algorithm of its ID tokens.
    pub async fn kith(node: &Node, algorithm: &str) -> Self {
        let admin = node.admin().await;
        let fields = json!({ "client_id": algorithm, "id_token_signed_response_alg": algorithm });
        let client = admin.create_client(fields).await;
        Self::new(server_of(node), client, &admin).await
    }

    pub async fn new(server: Server, client: Client, browser: &Http) -> Self {
        Self {
            server,
            client,
            cookie: cookie_header(browser),
            keys: keys_of(browser).await,
        }
    }

    /// The same client and browser at another node of the cluster, or after a restart.
    pub async fn at(&self, node: &Node) -> Self {
        Self {
            server: server_of(node),
            keys: keys_of(&node.http()).await,
            ..self.clone()
        }
    }

    pub async fn client_credentials(&self, count: usize) -> (Vec<String>, Cost) {
        let request = self.client_credentials_request();
        let (replies, cost) = self.server.run(&vec![&request; count]).await;
        let tokens: Vec<_> = replies.iter().map(|r| self.access_token(r)).collect();
        assert_eq!(tokens.iter().collect::<HashSet<_>>().len(), count);
        (tokens, cost)
    }

    pub async fn introspect(&self, tokens: &[String], are_active: bool) -> Cost {
        let form = |token| self.post("/introspect", &format!("token={token}"));
        let requests: Vec<_> = tokens.iter().map(form).collect();
        let (replies, cost) = self.server.run(&requests).await;
        for answer in replies.iter().map(Reply::json) {
            assert_eq!(answer["active"], are_active);
            assert!(!are_active || answer["client_id"] == self.client.id);
        }
        cost
    }

    pub async fn codes(&self, count: usize) -> Vec<String> {
        self.codes_for(&vec![self.cookie.clone(); count]).await
    }

    /// A code for each browser, which is given as its cookie header.
    pub async fn codes_for(&self, browsers: &[String]) -> Vec<String> {
        let target = format!(
            "/authorize?response_type=code&client_id={}&redirect_uri={REDIRECT_URI}&scope=openid\
             &code_challenge={CHALLENGE}&code_challenge_method=S256",
            self.client.id
        );
        let request = |cookie: &String| self.server.request("GET", &target, cookie, "");
        let requests: Vec<_> = browsers.iter().map(request).collect();
        let (replies, _) = self.server.run(&requests).await;
        let code = |reply: &Reply| {
            let location = reply.expect("303").header("location").unwrap();
            let mut fields = location.split(['?', '&']);
            let code = fields.find_map(|field| field.strip_prefix("code="));
            code.unwrap_or_else(|| panic!("{location}")).to_owned()
        };
        replies.iter().map(code).collect()
    }

    /// Begins `count` families. Returns their refresh tokens, and the cost of the redemptions.
    pub async fn redeem(&self, count: usize) -> (Vec<String>, Cost) {
        self.redeem_codes(&self.codes(count).await).await
    }

    pub async fn redeem_codes(&self, codes: &[String]) -> (Vec<String>, Cost) {
        self.grant(codes.iter().map(|code| self.redemption(code)))
            .await
    }

    /// Returns the tokens that replace these.
    pub async fn refresh(&self, tokens: &[String]) -> (Vec<String>, Cost) {
        let requests = tokens.iter().map(|token| self.refresh_request(token));
        let (next, cost) = self.grant(requests).await;
        assert!(next.iter().zip(tokens).all(|(new, old)| new != old));
        (next, cost)
    }

    async fn grant(&self, requests: impl Iterator<Item = String>) -> (Vec<String>, Cost) {
        let (replies, cost) = self.server.run(&requests.collect::<Vec<_>>()).await;
        (
            replies.iter().map(|r| self.refresh_token(r)).collect(),
            cost,
        )
    }

    pub fn client_credentials_request(&self) -> String {
        let form = format!("grant_type=client_credentials&client_id={}", self.client.id);
        self.post("/token", &form)
    }

    pub fn redemption(&self, code: &str) -> String {
        let form = format!(
            "grant_type=authorization_code&code={code}&redirect_uri={REDIRECT_URI}\
             &code_verifier={VERIFIER}"
        );
        self.post("/token", &form)
    }

    pub fn refresh_request(&self, token: &str) -> String {
        let form = format!("grant_type=refresh_token&refresh_token={token}");
        self.post("/token", &form)
    }

    pub fn post(&self, route: &str, form: &str) -> String {
        let basic = STANDARD.encode(format!("{}:{}", self.client.id, self.client.secret));
        let headers = format!(
            "authorization: Basic {basic}\r\ncontent-type: application/x-www-form-urlencoded\r\n"
        );
        self.server.request("POST", route, &headers, form)
    }

    /// Checks a reply's access token, if it is a JWT, and returns it.
    pub fn access_token(&self, reply: &Reply) -> String {
        let token = text(&reply.json(), "access_token");
        if self.client.id != "opaque" {
            assert_eq!(self.verify(&token, "ES256")["client_id"], self.client.id);
        }
        token
    }

    /// Checks a reply's access token and ID token, and returns its refresh token.
    pub fn refresh_token(&self, reply: &Reply) -> String {
        let (tokens, id) = (reply.json(), &self.client.id);
        self.access_token(reply);
        assert_eq!(self.verify(&text(&tokens, "id_token"), id)["aud"], *id);
        text(&tokens, "refresh_token")
    }

    fn verify(&self, jwt: &str, algorithm: &str) -> Value {
        let key = &self.keys[&jsonwebtoken::decode_header(jwt).unwrap().kid.unwrap()];
        let mut validation = Validation::new(algorithm.parse().unwrap());
        validation.validate_aud = false;
        jsonwebtoken::decode(jwt, key, &validation).unwrap().claims
    }
}

pub fn server_of(node: &Node) -> Server {
    Server {
        port: node.port(),
        tls: node.url("").starts_with("https:"),
        pid: node.pid(),
    }
}

/// Creates clients through the admin API.
pub async fn add_clients(node: &Node, count: usize) {
    let headers = cookie_header(&node.admin().await) + JSON;
    let fields = json!({ "client_name": "One of many", "redirect_uris": [REDIRECT_URI] });
    let server = server_of(node);
    let request = server.request("POST", "/api/admin/clients", &headers, &fields.to_string());
    for reply in server.run(&vec![&request; count]).await.0 {
        reply.expect("201");
    }
}

#[track_caller]
pub fn text(object: &Value, name: &str) -> String {
    let text = object[name].as_str();
    text.unwrap_or_else(|| panic!("no {name} in {object}"))
        .to_owned()
}

pub fn cookie_header(browser: &Http) -> String {
    let cookies = browser.cookies().into_iter();
    let cookies: Vec<_> = cookies.map(|c| c.stripped().to_string()).collect();
    format!("cookie: {}\r\n", cookies.join("; "))
}

async fn keys_of(http: &Http) -> HashMap<String, DecodingKey> {
    let set: JwkSet = serde_json::from_value(http.get("/jwks").await.json()).unwrap();
    let keys = set.keys.iter();
    keys.map(|jwk| {
        let key = DecodingKey::from_jwk(jwk).unwrap();
        (jwk.common.key_id.clone().unwrap(), key)
    })
    .collect()
}
