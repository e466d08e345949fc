//! Which client's rules apply to a URL.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use url::Url;

use super::path::{KnownStart, is_below};
use super::target::Target;
use crate::oauth::front_channel::callback::{CALLBACK_PATH, split_base_url};
use crate::state::client::{Client, Clients, Version};

/// One of a client's `forward_auth_urls`.
pub(super) struct Application {
    pub(super) client: Client,
    pub(super) origin: String,
    /// Without a trailing slash, so it is empty for a whole host.
    pub(super) path: String,
}

/// Why no client's rules apply. The text is for the administrator who is shown the error page.
#[derive(Debug, thiserror::Error)]
pub(super) enum NoApplication {
    #[error("this URL is not in the forward_auth_urls of any client")]
    Unlisted,
    #[error("this URL is in the forward_auth_urls of more than one client")]
    Contested,
    #[error("servers differ on where this path leads, and no one client guards the whole host")]
    UnclearPath,
    #[error(
        "different clients guard the ports of this host, so the proxy must name the site, \
         as in /forward-auth?origin=https://wiki.example.com"
    )]
    UnclearOrigin,
    #[error(
        "a stored client lists this URL, below one of a client in the configuration file; \
         move it into the file, or take the URL from it"
    )]
    BelowStaticClient,
}

/// The applications by [`host_key`]. Each list has longer paths before the paths that contain them.
type ByHost = HashMap<String, Vec<Arc<Application>>>;

pub(super) struct Applications {
    clients: Clients,
    by_host: ArcSwapOption<(Version, ByHost)>,
}

impl Application {
    fn new(client: &Client, base: &Url) -> Self {
        let (origin, path) = split_base_url(base);
        Self {
            client: client.clone(),
            origin,
            path: path.to_owned(),
        }
    }

    pub(super) fn base(&self) -> String {
        format!("{}{}", self.origin, self.path)
    }

    pub(super) fn callback(&self) -> String {
        format!("{}{CALLBACK_PATH}", self.base())
    }

    pub(super) fn is_callback(&self, url: &Url) -> bool {
        url.path().strip_prefix(&self.path) == Some(CALLBACK_PATH)
    }

    pub(super) fn contains(&self, url: &Url) -> bool {
        url.origin().ascii_serialization() == self.origin && is_below(url.path(), &self.path)
    }

    fn shares_client_with(&self, other: &Self) -> bool {
        self.client.id() == other.client.id()
    }

    /// Case is ignored, as it is by some servers.
    fn is_inside(&self, outer: &Self) -> bool {
        let [inner, outer] = [self, outer].map(|app| app.path.to_ascii_lowercase());
        inner != outer && is_below(&inner, &outer)
    }
}

impl Applications {
    pub(super) fn new(clients: Clients) -> Self {
        Self {
            clients,
            by_host: ArcSwapOption::empty(),
        }
    }

    /// Finds the application with the longest path that contains the target. It fails if the proxy
    /// or the server behind it could route the request to another client's application.
    pub(super) fn find(&self, target: &Target) -> Result<Arc<Application>, NoApplication> {
        let version = self.clients.version();
        let index = self.by_host.load_full().filter(|held| held.0 == version);
        let index = index.unwrap_or_else(|| {
            let index = Arc::new((version, index_of(&self.clients)));
            self.by_host.store(Some(Arc::clone(&index)));
            index
        });
        let on_host = index.1.get(&host_key(&target.url));
        let on_host = on_host.ok_or(NoApplication::Unlisted)?;
        let origin = target.url.origin().ascii_serialization();
        let on_origin: Vec<_> = on_host.iter().filter(|app| app.origin == origin).collect();
        let found = (on_origin.iter())
            .find(|app| is_below(&target.raw_path, &app.path))
            .ok_or(NoApplication::Unlisted)?;

        let has_one_client = on_host.iter().all(|app| app.shares_client_with(found));
        if !target.has_stated_origin && on_origin.len() < on_host.len() && !has_one_client {
            return Err(NoApplication::UnclearOrigin);
        }
        check_path(&target.raw_path, found, &on_origin)?;
        Ok(Arc::clone(found))
    }
}

/// Warns of stored clients' URLs that refuse everyone because they overlap a `[[client]]`'s URL.
pub(crate) fn warn_of_overlaps(clients: &Clients) {
    for on_host in index_of(clients).values() {
        for outer in on_host.iter().filter(|app| app.client.is_static()) {
            let overlaps = |app: &&Arc<Application>| {
                app.origin == outer.origin
                    && (app.is_inside(outer) || app.path.eq_ignore_ascii_case(&outer.path))
            };
            let stored = on_host.iter().filter(|app| !app.client.is_static());
            for inner in stored.filter(overlaps) {
                tracing::warn!(
                    "{} of the stored client {:?} overlaps {} of the [[client]] {:?}, so it answers \
                     403 to everyone; move the client into the file, or take the URL from it",
                    inner.base(),
                    inner.client.id(),
                    outer.base(),
                    outer.client.id(),
                );
            }
        }
    }
}

fn index_of(clients: &Clients) -> ByHost {
    let mut index = ByHost::new();
    for client in clients.all() {
        let urls = client.forward_auth_urls.iter();
        for url in urls.filter_map(|url| Url::parse(url).ok()) {
            let on_host = index.entry(host_key(&url)).or_default();
            on_host.push(Arc::new(Application::new(&client, &url)));
        }
    }
    for applications in index.values_mut() {
        applications.sort_by(|a, b| b.path.cmp(&a.path));
    }
    index
}

/// Makes sure that no server could place the path with another client than `found`'s, or with none.
fn check_path(
    raw_path: &str,
    found: &Application,
    on_origin: &[&Arc<Application>],
) -> Result<(), NoApplication> {
    let others = || (on_origin.iter()).filter(|app| !app.shares_client_with(found));
    if others().next().is_none() && on_origin.iter().any(|app| app.path.is_empty()) {
        return Ok(());
    }
    let start = KnownStart::of(raw_path).ok_or(NoApplication::UnclearPath)?;
    for other in others() {
        if other.path.eq_ignore_ascii_case(&found.path) {
            return Err(NoApplication::Contested);
        } else if found.is_inside(other) {
            // The admin API refuses this, but the file can change after the client was stored.
            // Neither client's rules will do, because either might be the stricter.
            if other.client.is_static() && !found.client.is_static() {
                return Err(NoApplication::BelowStaticClient);
            }
        } else if start.may_be_below(&other.path) {
            return Err(NoApplication::UnclearPath);
        }
    }
    Ok(())
}

/// What a proxy routes by: the scheme and the host's name, without a port or a trailing dot.
fn host_key(url: &Url) -> String {
    let host = url.host_str().unwrap_or_default().trim_end_matches('.');
    format!("{}://{host}", url.scheme())
}
