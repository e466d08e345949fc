//! Who may give a client which `forward_auth_urls`.
//!
//! The longest matching URL decides whose rules apply, so listing a URL below another client's
//! changes that client as surely as editing it does.

use url::Url;

use crate::admin::actor::Actor;
use crate::login::ApiError;
use crate::state::client::{Client, Clients, Metadata};

/// The clients that have `forward_auth_urls` and that the actor may not change.
pub(super) struct Protected {
    clients: Vec<Client>,
    may_share_hosts: bool,
}

impl Protected {
    pub(super) fn against(actor: &Actor, clients: &Clients) -> Self {
        let mut clients = clients.all();
        clients.retain(|client| {
            !client.forward_auth_urls.is_empty()
                && (client.is_static() || !actor.covers_roles(&client.roles))
        });
        Self {
            clients,
            may_share_hosts: actor.holds_everything(),
        }
    }

    /// Only URLs that are added count, so that a client which overlaps already can be edited.
    pub(super) fn check(&self, old: &Metadata, new: &Metadata) -> Result<(), ApiError> {
        let urls = new.forward_auth_urls.iter();
        for added in urls.filter(|url| !old.forward_auth_urls.contains(url)) {
            for client in &self.clients {
                let mut held = client.forward_auth_urls.iter();
                if let Some(held) = held.find(|held| self.intrudes(added, held)) {
                    return Err(conflict(added, held, client));
                }
            }
        }
        Ok(())
    }

    fn intrudes(&self, added: &str, held: &str) -> bool {
        let (Ok(added), Ok(held)) = (Url::parse(added), Url::parse(held)) else {
            return false;
        };
        if host(&added) != host(&held) {
            return false;
        }
        let is_below = (added.scheme(), added.port()) == (held.scheme(), held.port())
            && folder(&added).starts_with(&folder(&held));
        // A proxy may route another port or scheme to the same site, and unless it states the
        // origin, a client there shuts the site or lends it its own rules.
        is_below || (added.origin() != held.origin() && !self.may_share_hosts)
    }
}

fn host(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_end_matches('.')
}

/// In lower case, because some servers ignore case.
fn folder(url: &Url) -> String {
    format!("{}/", url.path().trim_end_matches('/')).to_ascii_lowercase()
}

fn conflict(added: &str, held: &str, client: &Client) -> ApiError {
    let advice = if client.is_static() {
        "comes from the configuration file. Add the new URL to a [[client]] there"
    } else {
        "holds permissions that you do not. Ask someone who holds them"
    };
    ApiError::conflict(format!(
        "`forward_auth_urls`: {added} overlaps {held} of the client {}, which {advice}.",
        client.id()
    ))
}
