//! Fuzz targets for redirect URIs and distinguished names, where parsing the text differently from
//! a browser or the directory would be a security hole.

use serde_json::{Map, json};
use url::Url;

use super::{Target, texts};
use crate::directory::Dn;
use crate::state::client::Metadata;

/// The input is a registered URI, a new line and a requested one. `Url` reads them as a browser does.
pub(super) const REDIRECT_URI: Target = Target {
    name: "redirect_uri",
    check: |input| {
        let text = String::from_utf8_lossy(input);
        let Some((registered, requested)) = text.split_once('\n') else {
            return;
        };
        let fields = Map::from_iter([
            ("redirect_uris".to_owned(), json!([registered])),
            ("token_endpoint_auth_method".to_owned(), json!("none")),
        ]);
        let Ok(client) = Metadata::default().patched(&fields) else {
            return;
        };
        assert!(client.has_redirect_uri(registered));
        let read = |uri| {
            let mut url = Url::parse(uri).expect("an accepted URI parses");
            assert!(
                url.fragment().is_none() && url.password().is_none() && url.username().is_empty()
            );
            assert!(
                !["javascript", "data"].contains(&url.scheme()) && !uri.contains(char::is_control)
            );
            if url.scheme() == "http"
                && matches!(url.host_str(), Some("127.0.0.1" | "[::1]" | "localhost"))
            {
                url.set_port(None).expect("it has a host");
            }
            url
        };
        let home = read(registered);
        assert!(!client.has_redirect_uri(requested) || read(requested) == home);
    },
    seeds: || {
        texts(&[
            "https://app.test/cb?a=b\nhttps://app.test/cb?a=b",
            "http://127.0.0.1/cb\nhttp://127.0.0.1:49152/cb",
            "http://[::1]:80\nhttp://[::1]:81",
            "http://localhost?x\nhttp://localhost:1@app.test?x",
            "com.example.app:/cb\ncom.example.app:/cb",
        ])
    },
};

/// The input is read as a DN, and is also escaped as the name of a group.
pub(super) const DN: Target = Target {
    name: "dn",
    check: |input| {
        let text = String::from_utf8_lossy(input);
        let groups = Dn::parse("cn=groups,dc=a");
        let parsed = Dn::parse(&text);
        if let Some(name) = parsed.value_under("cn", &groups) {
            assert_eq!(
                Dn::parse(&parsed.to_string()).value_under("cn", &groups),
                Some(name)
            );
        }
        let escaped = Dn::parse(&format!("cn={},cn=groups,dc=a", ldap3::dn_escape(&*text)));
        let expected = format!("cn={text}").to_lowercase();
        assert_eq!(
            escaped.value_under("cn", &groups),
            expected.strip_prefix("cn=")
        );
    },
    seeds: || {
        texts(&[
            r"cn=admins,cn=groups,dc=a",
            r"CN=R\2CD \C3\A9\\, CN=Groups, DC=a",
            r"cn=admins\,cn=groups,dc=a",
        ])
    },
};
