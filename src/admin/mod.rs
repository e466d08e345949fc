//! Administration. `operations` checks permissions and makes the changes. `api` and `console` are
//! two interfaces to it, and neither touches the state or checks a permission itself.

mod actor;
mod api;
mod console;
mod gate;
mod operations;

use std::fmt::Display;

use axum::Router;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

pub(crate) use gate::Gate;

use crate::directory::Directory;
use crate::pages::Site;
use operations::Operations;

/// `/api/admin` and `/ui/admin`.
pub(crate) fn routes(gate: Gate, directory: Directory, site: Site) -> Router {
    let operations = Operations::new(&gate, directory);
    let api = api::routes(&gate, &operations, &site);
    gate.login
        .guard(api.merge(console::routes(&gate, &operations, site)))
}

/// An id as one segment of a URL's path.
fn segment(id: &str) -> impl Display + '_ {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(id, RESERVED)
}
