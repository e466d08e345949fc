use serde_json::{Value, json};

use super::{GrantType, InvalidClient, Metadata};

fn patch(base: &Metadata, changes: &Value) -> Result<Metadata, InvalidClient> {
    base.patched(changes.as_object().unwrap())
}

fn metadata(fields: &Value) -> Metadata {
    patch(&Metadata::default(), fields).unwrap()
}

#[test]
fn a_change_keeps_omitted_fields_and_null_restores_the_default() {
    let first = metadata(&json!({"client_name": "Wiki", "grant_types": ["client_credentials"]}));
    let second = patch(&first, &json!({"grant_types": null, "scope": "a  b"})).unwrap();
    assert_eq!(second.client_name.as_deref(), Some("Wiki"));
    assert!(second.has_grant(GrantType::AuthorizationCode));
    assert_eq!(second.scopes, ["a", "b"]);
    assert_eq!(metadata(&second.to_json().into()), second);
}

#[test]
fn a_refusal_names_the_field() {
    let public = |grant| json!({"token_endpoint_auth_method": "none", "grant_types": [grant]});
    let cases = [
        ("redirect_uris", json!({"redirect_uris": "https://a.test"})),
        ("redirect_uris", json!({"redirect_uris": ["/cb"]})),
        ("redirect_uris", json!({"redirect_uris": ["https:a.test"]})),
        (
            "redirect_uris",
            json!({"redirect_uris": ["https://a.test/#x"]}),
        ),
        (
            "redirect_uris",
            json!({"redirect_uris": ["https://*.test/"]}),
        ),
        (
            "redirect_uris",
            json!({"redirect_uris": ["JavaScript:x()"]}),
        ),
        (
            "redirect_uris",
            json!({"redirect_uris": ["https://a.test/\n"]}),
        ),
        (
            "redirect_uris",
            json!({"redirect_uris": ["https://a@b.test/"]}),
        ),
        ("redirect_uri", json!({"redirect_uri": "https://a.test/"})),
        ("grant_types", json!({"grant_types": ["password"]})),
        ("grant_types", public("client_credentials")),
        ("response_types", json!({"response_types": ["token"]})),
        ("scopes", json!({"scopes": ["openid email"]})),
        ("client_name", json!({"client_name": "a\u{202e}b"})),
        ("jwks_uri", json!({"jwks_uri": "http://a.test/jwks"})),
        ("jwks", json!({"jwks": {"keys": [{"kty": "EC", "d": "x"}]}})),
        ("hbac_host", json!({"hbac_host": "a.test"})),
        (
            "forward_auth_urls",
            json!({"forward_auth_urls": ["https://a.test/?x"]}),
        ),
    ];
    for (field, fields) in cases {
        let refusal = patch(&Metadata::default(), &fields).unwrap_err();
        assert_eq!(refusal.field, field, "{fields}");
    }
}

#[test]
fn only_the_port_of_a_loopback_redirect_may_vary() {
    let client = metadata(&json!({"redirect_uris": [
        "http://127.0.0.1/cb", "http://localhost:3000/cb", "https://a.test/cb",
    ]}));
    assert!(client.has_redirect_uri("http://127.0.0.1:49152/cb"));
    for uri in [
        "http://127.0.0.1:49152/cb/",
        "http://127.0.0.1:+80/cb",
        "http://127.0.0.1:99999/cb",
        "http://127.0.0.1:80@a.test/cb",
        "http://127.0.0.1.a.test/cb",
        "http://127.0.0.11/cb",
        "http://[::1]:80/cb",
        "http://localhost:3001/cb",
        "https://a.test:8443/cb",
    ] {
        assert!(!client.has_redirect_uri(uri), "{uri}");
    }
}
