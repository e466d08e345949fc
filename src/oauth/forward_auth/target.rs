//! Which application a proxy is asking about.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use axum::http::HeaderMap;
use percent_encoding::percent_decode_str;
use url::Url;

use crate::oauth::error::{OAuthError, Result};

use crate::state::client::{Client, Clients, Version};

/// One of a client's `forward_auth_urls`.
pub(super) struct Application {
    pub(super) client: Client,
    pub(super) origin: String,
    /// Without a trailing slash, so it is empty for a whole host.
    pub(super) path: String,
}

/// The URL that the browser asked the proxy for.
pub(super) struct Target {
    pub(super) url: Url,
    origin: String,
    /// As it was sent, before the parser resolved anything in it.
    raw_path: String,
}

type ByOrigin = HashMap<String, Vec<Arc<Application>>>;

pub(super) struct Applications {
    clients: Clients,
    by_origin: ArcSwapOption<(Version, ByOrigin)>,
}

impl Target {
    /// A proxy sets one kind of header and passes the other on from the browser, so where both are
    /// present they must agree.
    pub(super) fn of(headers: &HeaderMap) -> Result<Self> {
        let names = [
            "x-original-url",
            "x-forwarded-proto",
            "x-forwarded-host",
            "x-forwarded-uri",
        ];
        if names
            .iter()
            .any(|name| headers.get_all(*name).iter().count() > 1)
        {
            return Err(OAuthError::invalid_request(
                "a header that names the URL is repeated",
            ));
        }
        // A browser may send bytes outside ASCII in a path, and proxies pass them on.
        let [whole, scheme, host, uri] =
            names.map(|name| Some(String::from_utf8_lossy(headers.get(name)?.as_bytes())));
        let pieced = (scheme.zip(host).zip(uri))
            .filter(|((_, host), uri)| {
                !host.contains(['/', '\\', '?', '#']) && uri.starts_with('/')
            })
            .map(|((scheme, host), uri)| format!("{scheme}://{host}{uri}"));
        if whole.is_some() && pieced.is_none() && headers.contains_key("x-forwarded-uri") {
            return Err(OAuthError::invalid_request(
                "the X-Forwarded headers are incomplete",
            ));
        }
        let targets = [whole.as_deref(), pieced.as_deref()].map(|url| url.map(Self::parse));
        let refusal = match targets {
            [Some(Some(a)), Some(Some(b))] if a.url == b.url && a.raw_path == b.raw_path => {
                return Ok(a);
            }
            [Some(Some(one)), None] | [None, Some(Some(one))] => return Ok(one),
            [None, None] => "send X-Original-URL, or X-Forwarded-Proto, -Host and -Uri",
            _ => "the headers that name the URL are malformed or disagree",
        };
        Err(OAuthError::invalid_request(refusal))
    }

    fn parse(text: &str) -> Option<Self> {
        let url = Url::parse(text).ok()?;
        let (_, rest) = text.split_once("://")?;
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        (!authority.is_empty() && !authority.contains(['@', '\\', '?', '#']) && !path.contains('#'))
            .then(|| Self {
                origin: url.origin().ascii_serialization(),
                raw_path: path.split('?').next().unwrap_or_default().to_owned(),
                url,
            })
    }

    /// The path as the most forgiving server would read it. `None` if it climbs: servers differ too
    /// much on where `..` leads, and a browser resolves it before sending.
    fn loose_path(&self) -> Option<String> {
        let decoded = percent_decode_str(&self.raw_path).decode_utf8_lossy();
        let mut path = String::new();
        for segment in decoded.split(['/', '\\']) {
            match segment.split(';').next().unwrap_or_default().trim() {
                "" | "." => {}
                ".." => return None,
                name => path.extend(["/", name]),
            }
        }
        Some(path.to_ascii_lowercase())
    }
}

impl Application {
    pub(super) fn new(client: &Client, base_url: &str) -> Option<Self> {
        let url = Url::parse(base_url).ok()?;
        Some(Self {
            client: client.clone(),
            origin: url.origin().ascii_serialization(),
            path: url.path().trim_end_matches('/').to_owned(),
        })
    }

    pub(super) fn base(&self) -> String {
        format!("{}{}", self.origin, self.path)
    }

    pub(super) fn callback(&self) -> String {
        format!("{}/.kith/callback", self.base())
    }

    pub(super) fn is_callback(&self, url: &Url) -> bool {
        url.path().strip_prefix(&self.path) == Some("/.kith/callback")
    }

    pub(super) fn contains(&self, url: &Url) -> bool {
        url.origin().ascii_serialization() == self.origin && is_below(url.path(), &self.path)
    }
}

impl Applications {
    pub(super) fn new(clients: Clients) -> Self {
        Self {
            clients,
            by_origin: ArcSwapOption::empty(),
        }
    }

    /// The application with the longest path above the target. There is none if servers could
    /// differ on that, as over `/open/..%2Fclosed`, or if two clients claim the same URL.
    pub(super) fn find(&self, target: &Target) -> Option<Arc<Application>> {
        let version = self.clients.version();
        let index = self.by_origin.load_full().filter(|held| held.0 == version);
        let index = index.unwrap_or_else(|| {
            let index = Arc::new((version, self.index()));
            self.by_origin.store(Some(Arc::clone(&index)));
            index
        });
        let candidates = index.1.get(&target.origin)?;
        if let [only] = candidates.as_slice()
            && only.path.is_empty()
        {
            return Some(Arc::clone(only));
        }
        let longest =
            |is_above: &dyn Fn(&str) -> bool| candidates.iter().position(|app| is_above(&app.path));
        let loose = target.loose_path()?;
        let found = longest(&|base| is_below(&target.raw_path, base))?;
        let application = candidates.get(found)?;
        let is_contested = (candidates.get(found + 1)).is_some_and(|next| {
            next.path == application.path && next.client.id() != application.client.id()
        });
        let is_unambiguous = longest(&|base| is_below(target.url.path(), base)) == Some(found)
            && longest(&|base| is_below(&loose, &base.to_ascii_lowercase())) == Some(found);
        (is_unambiguous && !is_contested).then(|| Arc::clone(application))
    }

    fn index(&self) -> ByOrigin {
        let mut index = HashMap::<_, Vec<_>>::new();
        for client in self.clients.all() {
            for application in client
                .forward_auth_urls
                .iter()
                .filter_map(|url| Application::new(&client, url))
            {
                index
                    .entry(application.origin.clone())
                    .or_default()
                    .push(Arc::new(application));
            }
        }
        // Backwards, so that a path comes before those above it.
        for applications in index.values_mut() {
            applications.sort_by(|a, b| b.path.cmp(&a.path));
            applications.dedup_by(|a, b| a.path == b.path && a.client.id() == b.client.id());
        }
        index
    }
}

fn is_below(path: &str, base: &str) -> bool {
    path.strip_prefix(base)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}
