//! An HTTP client that keeps cookies as a browser does, and follows no redirect.

use std::future::{Future, IntoFuture};
use std::pin::Pin;
use std::sync::Arc;

use cookie::Cookie;
use parking_lot::Mutex;
use reqwest::header::{COOKIE, HeaderMap, SET_COOKIE};
use reqwest::{Certificate, ClientBuilder, Method, RequestBuilder};
use serde::Serialize;
use serde_json::Value;
use url::Url;

use super::{Node, PATIENCE, pki};

/// Clones share their cookies. Like a browser's, these go by host and path, and not by port.
#[derive(Clone)]
pub struct Http {
    client: reqwest::Client,
    base: String,
    jar: Arc<Mutex<Vec<Cookie<'static>>>>,
}

impl Http {
    /// A client with no cookies, which puts `base` before a target that starts with a slash.
    pub fn new(base: &str) -> Self {
        Self::customised(base, |builder| builder)
    }

    /// The same with more settings: a client certificate, say, or a local address.
    pub fn customised(base: &str, change: impl FnOnce(ClientBuilder) -> ClientBuilder) -> Self {
        let builder = reqwest::Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .tls_certs_only([Certificate::from_pem(pki::ca_pem().as_bytes()).unwrap()])
            // A kept connection could be to a process that the test has killed since.
            .pool_max_idle_per_host(0)
            .timeout(PATIENCE);
        let client = change(builder).build().unwrap();
        Self {
            client,
            base: base.trim_end_matches('/').to_owned(),
            jar: Arc::default(),
        }
    }

    /// The same cookies, sent to another node.
    pub fn at(&self, node: &Node) -> Self {
        Self {
            base: node.url(""),
            ..self.clone()
        }
    }

    /// A copy of the cookies that later answers to this client leave alone.
    pub fn fork(&self) -> Self {
        Self {
            jar: Arc::new(Mutex::new(self.cookies())),
            ..self.clone()
        }
    }

    /// A copy of the cookies for a node at another host, as if both were behind one name.
    pub fn carried_to(&self, node: &Node) -> Self {
        let http = self.fork().at(node);
        let host = Url::parse(&http.base)
            .unwrap()
            .host_str()
            .unwrap()
            .to_owned();
        http.jar
            .lock()
            .iter_mut()
            .for_each(|cookie| cookie.set_domain(host.clone()));
        http
    }

    pub fn cookies(&self) -> Vec<Cookie<'static>> {
        self.jar.lock().clone()
    }

    pub fn get(&self, target: &str) -> Request {
        self.request("GET", target)
    }

    pub fn post(&self, target: &str) -> Request {
        self.request("POST", target)
    }

    pub fn put(&self, target: &str) -> Request {
        self.request("PUT", target)
    }

    pub fn delete(&self, target: &str) -> Request {
        self.request("DELETE", target)
    }

    /// `target` is a route under the base, or a whole URL.
    pub fn request(&self, method: &str, target: &str) -> Request {
        let base = if target.starts_with('/') {
            &*self.base
        } else {
            ""
        };
        let method = Method::from_bytes(method.as_bytes()).unwrap();
        Request {
            builder: self.client.request(method, format!("{base}{target}")),
            http: self.clone(),
        }
    }

    fn cookie_header(&self, url: &Url) -> String {
        let jar = self.jar.lock();
        let sent = jar.iter().filter(|cookie| {
            let path = cookie.path().unwrap_or("/").trim_end_matches('/');
            cookie.domain() == url.host_str()
                && format!("{}/", url.path()).starts_with(&format!("{path}/"))
        });
        sent.map(|cookie| cookie.stripped().to_string())
            .collect::<Vec<_>>()
            .join("; ")
    }

    fn keep_cookies(&self, url: &Url, headers: &HeaderMap) {
        let mut jar = self.jar.lock();
        for header in headers.get_all(SET_COOKIE) {
            let mut cookie = Cookie::parse(header.to_str().unwrap().to_owned()).unwrap();
            cookie.set_domain(url.host_str().unwrap().to_owned());
            jar.retain(|kept| {
                (kept.name(), kept.domain(), kept.path())
                    != (cookie.name(), cookie.domain(), cookie.path())
            });
            if !cookie.value().is_empty() && cookie.max_age().is_none_or(|age| age.is_positive()) {
                jar.push(cookie);
            }
        }
    }
}

/// Awaiting it gives the [`Reply`], and fails the test if there is none.
#[must_use]
pub struct Request {
    http: Http,
    builder: RequestBuilder,
}

impl Request {
    pub fn json(self, body: impl Serialize) -> Self {
        self.with(|builder| builder.json(&body))
    }

    pub fn form(self, fields: impl Serialize) -> Self {
        self.with(|builder| builder.form(&fields))
    }

    pub fn query(self, fields: impl Serialize) -> Self {
        self.with(|builder| builder.query(&fields))
    }

    pub fn body(self, body: impl Into<reqwest::Body>) -> Self {
        self.with(|builder| builder.body(body))
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        self.with(|builder| builder.header(name, value))
    }

    pub fn bearer(self, token: &str) -> Self {
        self.with(|builder| builder.bearer_auth(token))
    }

    pub fn basic(self, user: &str, password: &str) -> Self {
        self.with(|builder| builder.basic_auth(user, Some(password)))
    }

    pub fn with(self, change: impl FnOnce(RequestBuilder) -> RequestBuilder) -> Self {
        Self {
            builder: change(self.builder),
            http: self.http,
        }
    }

    /// For a node that may be down.
    pub async fn try_send(self) -> reqwest::Result<Reply> {
        let mut request = self.builder.build()?;
        let url = request.url().clone();
        let cookies = self.http.cookie_header(&url);
        if !cookies.is_empty() {
            request
                .headers_mut()
                .entry(COOKIE)
                .or_insert(cookies.parse().unwrap());
        }
        let response = self.http.client.execute(request).await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        self.http.keep_cookies(&url, &headers);
        Ok(Reply {
            url,
            status,
            headers,
            body: response.bytes().await?.into(),
        })
    }
}

impl IntoFuture for Request {
    type Output = Reply;
    type IntoFuture = Pin<Box<dyn Future<Output = Reply> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async { self.try_send().await.unwrap() })
    }
}

pub struct Reply {
    pub url: Url,
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    /// Fails the test, showing the whole reply, unless it has this status.
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }

    /// Fails the test unless this is a JSON error with this status and code.
    #[track_caller]
    pub fn expect_error(self, status: u16, code: &str) -> Self {
        let reply = self.expect(status);
        assert_eq!(reply.json()["error"], code, "{reply:?}");
        reply
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        let json = serde_json::from_slice(&self.body).ok();
        assert!(json.is_some(), "not JSON: {self:?}");
        json.unwrap()
    }

    /// A string member of the JSON body.
    #[track_caller]
    pub fn field(&self, name: &str) -> String {
        let json = self.json();
        assert!(json[name].is_string(), "no string {name:?} in {self:?}");
        json[name].as_str().unwrap().to_owned()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// Where a redirect leads.
    #[track_caller]
    pub fn location(&self) -> Url {
        assert!(
            self.header("location").is_some(),
            "not a redirect: {self:?}"
        );
        self.url.join(self.header("location").unwrap()).unwrap()
    }

    /// A parameter in the query of [`Self::location`].
    #[track_caller]
    pub fn redirect_param(&self, name: &str) -> Option<String> {
        let location = self.location();
        location
            .query_pairs()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.into_owned())
    }
}

impl std::fmt::Debug for Reply {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let body: String = self.text().chars().take(2000).collect();
        write!(
            f,
            "{} from {}\n{:?}\n{body}",
            self.status, self.url, self.headers
        )
    }
}
