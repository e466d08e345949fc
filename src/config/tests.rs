//! Settings as people write them, rightly and wrongly.

use std::path::Path;

use secrecy::ExposeSecret;

use super::*;

fn refusal(text: &str) -> String {
    Config::from_toml(text).unwrap_err().to_string()
}

fn with_env(text: &str, env: &[(&str, &str)]) -> Result<Config, ConfigError> {
    let env = [env, &[("HOME", "/home/ada")]].concat();
    let lookup = |name: &str| {
        env.iter()
            .find(|(key, _)| *key == name)
            .map(|(_, value)| value.into())
    };
    Source::locate(Some("/etc/kith/node.toml".into()), None).parse(text, &lookup)
}

/// The same text as editors on different systems save it.
fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r").into(),
        format!("{}\n\n", text.replace('\n', " \t\n")).into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into(),
    ]
}

fn saved(bytes: &[u8]) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    file
}

#[test]
fn an_empty_file_is_a_single_local_node() {
    let config = with_env("", &[("HOSTNAME", "kith-0")]).unwrap();
    assert_eq!(config.server.issuer.as_str(), "http://localhost:8080");
    assert_eq!(config.server.listen.to_string(), "127.0.0.1:8080");
    assert_eq!(config.server.node_id.as_deref(), Some("kith-0"));
    assert_eq!(
        config.db.path,
        Path::new("/home/ada/.local/state/kith/kith.db")
    );
    assert_eq!(config.cluster.distributed_mode, Mode::Off);
    assert!(config.warnings().concat().contains("sets nothing"));
}

#[test]
fn relative_paths_start_from_the_files_folder() {
    let text = "[db]\npath = 'data/kith.db'\n[tls]\ncert_file = '/pki/a.pem'\nkey_file = 'a.key'";
    let config = with_env(text, &[]).unwrap();
    assert_eq!(config.db.path, Path::new("/etc/kith/data/kith.db"));
    let tls = config.tls.unwrap();
    assert_eq!(tls.cert_file.unwrap(), Path::new("/pki/a.pem"));
    assert_eq!(tls.key_file.unwrap(), Path::new("/etc/kith/a.key"));
}

#[test]
fn an_unknown_key_gets_its_line_and_the_nearest_key() {
    assert_eq!(
        refusal("[server]\n\n[gossip]\nintervall = 3\n"),
        "line 4: unknown key `intervall`; the nearest known key here is `interval_secs`"
    );
    assert_eq!(
        refusal("\n[tokns]\n"),
        "line 2: unknown key `tokns`; the nearest known key here is `tokens`"
    );
    let config = Config::from_toml("[[client]]\nclient_id = 'a'\n\nredirect_uri = []").unwrap();
    assert_eq!(
        config.clients[0]
            .refuse_unknown_keys(&["scopes", "redirect_uris"])
            .unwrap_err()
            .to_string(),
        "line 4: unknown key `redirect_uri`; the nearest known key here is `redirect_uris`"
    );
}

#[test]
fn each_wrong_value_is_named() {
    for (text, expected) in [
        (
            "[server]\nissuer = 'http://idp.example.com'",
            "line 2: the issuer \"http://idp.example.com\" must be https",
        ),
        (
            "[server]\nissuer = 'http://localhost.example.com'",
            "must be https",
        ),
        ("[server]\nissuer = 'idp.example.com'", "is not a URL"),
        ("[server]\nissuer = 'https://idp.example.com/?a'", "query"),
        (
            "[server]\nissuer = 'https://idp.example.com/a/../{b}'",
            "needs a path",
        ),
        (
            "[server]\nissuer = 'https://idp.example.com '",
            "has a space",
        ),
        ("[server]\nlisten = '0.0.0.0:80'", "needs `issuer`"),
        (
            "[server]\nissuer = 'https://a.test'\nlisten = '[::]:80'",
            "clear text",
        ),
        (
            "[server]\nissuer = 'https://a.test'\nlisten = '[::]:80'\n[tls]\nca_file = 'a'",
            "clear text",
        ),
        (
            "[server]\nlisten = '8080'",
            "line 2: cannot listen on \"8080\"",
        ),
        (
            "[server]\njwt_signing_algorithm = 'HS256'",
            "choose from ES256",
        ),
        (
            "[server]\ntrusted_proxies = ['10.0.0/8']",
            "line 2: \"10.0.0/8\" is not an address",
        ),
        (
            "[server]\ndisplay_name = \u{201c}Example\u{201d}",
            "curly quotes",
        ),
        ("[tls]\ncert_file = 'a.pem'", "needs both"),
        ("[tokens]\nsession_ttl = 0", "a whole number from 1"),
        ("[tokens]\nsession_ttl = '10h'", "without quotes or a unit"),
        (
            "[gossip]\npeers = ['node2:8080']",
            "line 2: the peer \"node2:8080\" is not a URL",
        ),
        ("[gossip]\nipa_topology = true", "needs an [ipa] table"),
        (
            "[cluster]\ndistributed_mode = 'raft'",
            "choose from off, eventual, forwarding, strict",
        ),
        ("[server]\npasskey_domain = 'host'", "a parent domain"),
        ("[gssapi]", "needs `keytab`"),
        ("[ipa]\nuri = 'ipa1.example.com'", "must start with ldap://"),
        (
            "[[client]]\nscopes = []",
            "line 1: a [[client]] needs a `client_id`",
        ),
        (
            "[[client]]\nclient_id = 'a'\n[[client]]\nclient_id = 'a'",
            "line 4: client \"a\": an earlier",
        ),
        (
            "[[client]]\nclient_id = 'a'\nclient_secret_env = 'A'",
            "neither A nor A_FILE is set",
        ),
        (
            "[[rbac.role]]\nname = 'a'\npermissions = ['clients']",
            "is not a permission",
        ),
        (
            "[[rbac.group_role]]\ngroup = 'a'\nrole = 'b'",
            "no [[rbac.role]] defines",
        ),
    ] {
        let message = refusal(text);
        assert!(message.contains(expected), "{text}\ngave: {message}");
    }
}

#[test]
fn a_secret_in_the_file_is_refused_and_not_repeated() {
    for text in [
        "[[client]]\nclient_id = 'a'\nclient_secret = 'hunter2'",
        "[gossip]\njoin_secret = 'hunter2'",
    ] {
        let message = refusal(text);
        assert!(
            message.contains("secrets stay out") && !message.contains("hunter2"),
            "{message}"
        );
    }
}

#[test]
fn the_issuer_is_kept_byte_for_byte() {
    let issuer: Issuer = "https://IdP.example.com:443/idp/".parse().unwrap();
    assert_eq!(issuer.as_str(), "https://IdP.example.com:443/idp/");
    assert_eq!(issuer.path(), "/idp");
    assert_eq!(issuer.origin(), "https://idp.example.com");
    assert_eq!(
        issuer.url("/token"),
        "https://IdP.example.com:443/idp/token"
    );
}

#[test]
fn values_are_taken_as_people_type_them() {
    let text = "[server]\njwt_signing_algorithm = 'eddsa'\ntrusted_proxies = [' 10.0.0.1', '10.1.2.3/16']\n\
                [gossip]\npeers = ['https://A.test/idp/', ' https://a.test:443/idp', 'http://b.test/']\n\
                [cluster]\ndistributed_mode = 'Eventual'\n[gssapi]\ngssproxy = true\n[ipa]\nuri = 'LDAPS://ipa1.test/'";
    let config = Config::from_toml(text).unwrap();
    assert_eq!(config.server.jwt_signing_algorithm, "EdDSA");
    assert_eq!(config.gossip.peers, ["https://a.test/idp", "http://b.test"]);
    assert_eq!(config.cluster.distributed_mode, Mode::Eventual);
    assert_eq!(config.ipa.unwrap().uri, ["ldaps://ipa1.test"]);
    for (address, trusted) in [
        ("::ffff:10.0.0.1", true),
        ("10.1.9.9", true),
        ("10.0.0.2", false),
    ] {
        assert_eq!(
            config
                .server
                .trusted_proxies
                .contains(address.parse().unwrap()),
            trusted
        );
    }
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    for bytes in as_saved("[server]\ndisplay_name = 'Université'\n") {
        let config = Config::from_toml(&read_text(saved(&bytes).path()).unwrap()).unwrap();
        assert_eq!(config.server.display_name, "Université");
    }
    for bytes in as_saved("mot de passé\n") {
        let file = saved(&bytes);
        let env = [("KITH_ADMIN_PASSWORD_FILE", file.path().to_str().unwrap())];
        let password = with_env("", &env).unwrap().secrets.admin_password.unwrap();
        assert_eq!(password.expose_secret(), "mot de passé");
    }
    let pem = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    for bytes in as_saved(pem) {
        assert_eq!(
            read_pem(saved(&bytes).path()).unwrap().trim_ascii(),
            pem.trim().as_bytes()
        );
    }
}

#[test]
fn a_file_that_would_need_a_guess_is_refused_with_the_cause() {
    let cause = |bytes: &[u8]| read_pem(saved(bytes).path()).unwrap_err().to_string();
    assert!(cause(b"a\nUniversit\xe9").contains("line 2: this is not valid UTF-8"));
    assert!(cause(b"a\0b\0").contains("UTF-16 without a byte-order mark"));
    assert!(cause(b"\x30\x82\x01\x0a").contains("DER"));
    assert!(cause(b"-----BEGIN ENCRYPTED PRIVATE KEY-----").contains("passphrase"));
}

#[test]
fn secrets_come_from_the_environment() {
    let padded = format!("{}8=\n", "+/".repeat(21));
    let env = [
        ("KITH_JOIN_SECRET", "new, old,"),
        ("KITH_CLUSTER_KEY", &*padded),
    ];
    let secrets = with_env("", &env).unwrap().secrets;
    let join: Vec<_> = secrets
        .join_secrets
        .iter()
        .map(ExposeSecret::expose_secret)
        .collect();
    assert_eq!(join, ["new", "old"]);
    assert_eq!(
        secrets.cluster_key.unwrap().expose_secret(),
        format!("{}8", "-_".repeat(21))
    );

    let cause = |env| with_env("", env).unwrap_err().to_string();
    assert!(cause(&[("KITH_CLUSTER_KEY", "AAAA")]).contains("holds 3 bytes, not 32"));
    assert!(
        cause(&[("KITH_JOIN_SECRET", "a"), ("KITH_JOIN_SECRET_FILE", "b")]).contains("keep one")
    );
    assert!(cause(&[("KITH_ADMIN_PASSWORD_FILE", "/dev/null")]).contains("the file is empty"));
}

#[test]
fn risky_cluster_settings_get_a_warning() {
    let warnings = |cluster: &str| {
        let peers = "[gossip]\npeers = ['http://a.test', 'http://b.test', 'http://c.test']";
        Config::from_toml(&format!("{peers}\n[cluster]\n{cluster}"))
            .unwrap()
            .warnings()
            .concat()
    };
    assert!(warnings("").contains("distributed_mode is \"off\""));
    assert!(warnings("distributed_mode = 'strict'\nquorum_k = 1").contains("both sides"));
    assert_eq!(warnings("distributed_mode = 'strict'\nquorum_k = 2"), "");
}

#[test]
fn a_reload_takes_what_it_can_and_names_the_rest() {
    let old = Config::from_toml("[tokens]\nsession_ttl = 5").unwrap();
    let new =
        Config::from_toml("[db]\npath = '/b.db'\n[gossip]\npeers = ['http://b.test']").unwrap();
    let (next, waiting) = old.reloaded(new).unwrap();
    assert_eq!(next.gossip.peers, ["http://b.test"]);
    assert_eq!((next.tokens.session_ttl, &next.db.path), (5, &old.db.path));
    assert_eq!(waiting, ["db.path", "tokens.session_ttl"]);
}
