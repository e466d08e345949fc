//! FreeIPA: real nodes against a real MIT KDC and a real 389-ds.

mod access_rules;
mod ansible;
mod grants;
mod guessing;
mod outages;
mod passwords;
mod profile;
mod realm;
mod tickets;
mod topology;
mod upstream;
mod users;
