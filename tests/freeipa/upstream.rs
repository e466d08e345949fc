//! Federated users, with `oidc-provider` as their provider.

use serde_json::json;
use tempfile::TempDir;
use tokio::sync::OnceCell;
use url::Url;

use super::realm::*;
use crate::harness::*;

/// One provider, under three entries: `oidc` has only an issuer, `plain` only endpoints, and
/// `wrong-keys` names keys that are not the provider's.
struct Federation {
    _provider: Process,
    _port: Port,
    _dir: TempDir,
    node: Node,
}

async fn federation() -> (&'static Realm, &'static Node) {
    static FEDERATION: OnceCell<Federation> = OnceCell::const_new();
    let realm = realm().await;
    (realm, &FEDERATION.get_or_init(|| start(realm)).await.node)
}

async fn start(realm: &Realm) -> Federation {
    let (port, dir) = (Port::reserve(), scratch());
    let node = realm.node("ipa1").tls().issuer_path("/idp").build();
    let mut script = command("node");
    script.args([fixture("upstream.mjs"), port.to_string()]);
    script.args(["node.pem", "node.key"].map(|name| node.dir().join(name)));
    script.args(
        ["oidc", "plain", "wrong-keys"].map(|name| node.url(&format!("/ui/login/upstream/{name}"))),
    );
    let provider = Process::spawn(script, &dir.path().join("log"));

    let issuer = format!("https://127.0.0.1:{port}");
    let other_keys = node.url("/jwks");
    let client = "objectClass: ipaIdP\nipaIdpClientId: ipa\nipaIdpClientSecret: upstream-secret\nipaIdpScope: openid email";
    realm
        .apply(&format!(
            "dn: cn=oidc,cn=idp,{SUFFIX}
             {client}
             ipaIdpSub: email
             ipaIdpIssuerURL: {issuer}

             dn: cn=wrong-keys,cn=idp,{SUFFIX}
             {client}
             ipaIdpIssuerURL: {issuer}
             ipaIdpKeysEndpoint: {other_keys}

             dn: cn=plain,cn=idp,{SUFFIX}
             {client}
             ipaIdpAuthEndpoint: {issuer}/auth
             ipaIdpTokenEndpoint: {issuer}/token
             ipaIdpUserInfoEndpoint: {issuer}/me"
        ))
        .await;
    node.start().await;
    eventually("the provider answers", async || {
        assert_eq!(provider.exit_status(), None, "{}", provider.logs());
        Http::new(&issuer).get("/jwks").try_send().await.is_ok()
    })
    .await;
    Federation {
        _provider: provider,
        _port: port,
        _dir: dir,
        node,
    }
}

async fn linked_user(realm: &Realm, provider: &str, subject: &str) -> String {
    let link = format!("ipaIdpConfigLink: cn={provider},cn=idp,{SUFFIX}\nipaIdpSub: {subject}");
    realm
        .new_user(&format!(
            "objectClass: ipaIdpUser\nipaUserAuthType: idp\n{link}"
        ))
        .await
}

/// Gives `login` to the form, signs in upstream as `account`, and gives the URL of the way back.
async fn visit_provider(browser: &Http, login: &str, account: &str, return_to: &str) -> Url {
    visit_with(browser, login, account, ("return_to", return_to)).await
}

async fn visit_with(browser: &Http, login: &str, account: &str, hidden: (&str, &str)) -> Url {
    let form = [("username", login), ("password", ""), hidden];
    let leave = browser
        .post("/ui/login")
        .form(form)
        .await
        .expect(303)
        .location();
    let mut page = browser.get(leave.as_str()).await.location();
    page.query_pairs_mut().append_pair("login", account);
    let resume = browser.get(page.as_str()).await.location();
    browser.get(resume.as_str()).await.location()
}

async fn is_signed_in_after(browser: &Http, way_back: &Url) -> bool {
    browser.get(way_back.as_str()).await;
    browser.get("/api/auth/profile").await.status == 200
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn a_federated_user_signs_in_by_openid_connect_or_plain_oauth_and_never_by_password() {
    let (realm, node) = federation().await;
    let client = node.admin().await.create_client(json!({})).await;
    for (provider, domain) in [("oidc", "@upstream.test"), ("plain", "")] {
        let account = unique("dana");
        let login = linked_user(realm, provider, &format!("{account}{domain}")).await;
        node.http().sign_in(&login, SECRET).await.expect(401);
        assert_eq!(realm.binds_of(&login), 0);

        let (browser, long_way) = (node.http(), format!("/ui/account?{}", "x".repeat(5000)));
        let way_back = visit_provider(&browser, &login, &account, &long_way).await;
        let arrived = browser.get(way_back.as_str()).await.expect(303);
        assert_eq!(arrived.location().as_str(), node.url(&long_way));
        let claims = id_claims(&browser.tokens(&client, "openid profile").await);
        assert_eq!(
            (&claims["preferred_username"], &claims["amr"]),
            (&json!(login), &json!(["fed"]))
        );
    }
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn only_the_exact_subject_at_the_linked_provider_matches() {
    let (realm, node) = federation().await;
    let account = unique("erin");
    let login = linked_user(realm, "plain", &account).await;
    let elsewhere = unique("frank");
    linked_user(realm, "oidc", &elsewhere).await;
    let unverified = unique("unverified");
    let by_mail = linked_user(realm, "oidc", &format!("{unverified}@upstream.test")).await;

    for (login, account) in [
        (&login, account.to_uppercase()),
        (&login, format!("{account} ")),
        (&login, "erin*".to_owned()),
        (&login, elsewhere),
        (&by_mail, unverified),
    ] {
        let browser = node.http();
        let way_back = visit_provider(&browser, login, &account, "").await;
        assert!(
            !is_signed_in_after(&browser, &way_back).await,
            "{account:?}"
        );
    }
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn the_answer_counts_only_in_the_browser_that_asked_and_only_for_an_active_user() {
    let (realm, node) = federation().await;
    let account = unique("gail");
    let login = linked_user(realm, "plain", &account).await;
    let browser = node.http();
    let way_back = visit_provider(&browser, &login, &account, "").await;

    assert!(!is_signed_in_after(&node.http(), &way_back).await);
    let as_the_other = way_back
        .as_str()
        .replace("/plain?", "/oidc?")
        .parse()
        .unwrap();
    assert!(!is_signed_in_after(&browser, &as_the_other).await);
    assert!(is_signed_in_after(&browser, &way_back).await);

    let browser = node.http();
    let way_back = visit_provider(&browser, &login, &account, "").await;
    realm
        .change(&user_dn(&login), "replace", "nsAccountLock", "TRUE")
        .await;
    assert!(!is_signed_in_after(&browser, &way_back).await);
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn an_id_token_that_the_entrys_keys_did_not_sign_signs_nobody_in() {
    let (realm, node) = federation().await;
    let (browser, account) = (node.http(), unique("hana"));
    let login = linked_user(realm, "wrong-keys", &account).await;
    let way_back = visit_provider(&browser, &login, &account, "").await;
    assert!(!is_signed_in_after(&browser, &way_back).await);
    assert!(node.logs().contains("checking the ID token"));
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn a_demand_to_sign_in_again_is_not_met_by_an_old_session_at_the_provider() {
    let (realm, node) = federation().await;
    let client = node.admin().await.create_client(json!({})).await;
    for (account, expected) in [(unique("recent"), true), (unique("stale"), false)] {
        let login = linked_user(realm, "oidc", &format!("{account}@upstream.test")).await;
        let browser = node.http();
        let page = browser
            .authorize(&client, "openid")
            .query([("prompt", "login")])
            .await
            .text();
        let (_, rest) = page.split_once(r#"name="demand" value=""#).unwrap();
        let demand = ("demand", rest.split('"').next().unwrap());
        let way_back = visit_with(&browser, &login, &account, demand).await;
        assert_eq!(
            is_signed_in_after(&browser, &way_back).await,
            expected,
            "{account}"
        );
    }
    assert!(node.logs().contains("does not show a new sign-in"));
}

/// The way back from a sign-in page, and its sealed demand.
async fn hidden_fields(page: Request) -> [String; 2] {
    let page = page.await.text();
    ["return_to", "demand"].map(|name| {
        let (_, rest) = page
            .split_once(&format!(r#"name="{name}" value=""#))
            .unwrap();
        rest.split('"').next().unwrap().to_owned()
    })
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn a_sign_in_is_as_old_as_the_provider_says_though_the_form_drops_its_demand() {
    let (realm, node) = federation().await;
    let client = node.admin().await.create_client(json!({})).await;
    for (provider, account, demand, is_met) in [
        ("oidc", "stale", ("prompt", "login"), false),
        ("oidc", "stale", ("max_age", "600"), false),
        ("oidc", "stale", ("max_age", "7200"), true),
        ("oidc", "recent", ("max_age", "600"), true),
        ("plain", "recent", ("max_age", "7200"), false),
    ] {
        let (browser, account) = (node.http(), unique(account));
        let domain = if provider == "oidc" {
            "@upstream.test"
        } else {
            ""
        };
        let login = linked_user(realm, provider, &format!("{account}{domain}")).await;
        let [return_to, _] =
            hidden_fields(browser.authorize(&client, "openid").query([demand])).await;
        let way_back = visit_provider(&browser, &login, &account, &return_to).await;
        browser.get(way_back.as_str()).await.expect(303);
        let answer = browser.get(&return_to).await;
        assert_eq!(
            answer.status != 200,
            is_met,
            "{account} {demand:?}: {answer:?}"
        );
        if is_met {
            let code = answer.redirect_param("code").unwrap();
            let claims = id_claims(&browser.redeem(&client, &code).await);
            let age_secs = claims["iat"].as_i64().unwrap() - claims["auth_time"].as_i64().unwrap();
            assert_eq!(age_secs >= 3600, account.starts_with("stale"));
        }
    }
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn a_demand_to_sign_in_again_takes_one_visit_to_the_provider_or_is_refused_with_the_reason() {
    let (realm, node) = federation().await;
    let client = node.admin().await.create_client(json!({})).await;
    let (browser, account) = (node.http(), unique("recent"));
    let page = browser
        .authorize(&client, "openid")
        .query([("prompt", "login")]);
    let [return_to, demand] = hidden_fields(page).await;

    let plain = linked_user(realm, "plain", &account).await;
    let form = [("username", &*plain), ("password", ""), ("demand", &demand)];
    let refused = browser.post("/ui/login").form(form).await.expect(403);
    assert!(refused.text().contains("does not say when"), "{refused:?}");

    let login = linked_user(realm, "oidc", &format!("{account}@upstream.test")).await;
    let way_back = visit_with(&browser, &login, &account, ("demand", &demand)).await;
    browser.get(way_back.as_str()).await.expect(303);
    assert!(
        browser
            .get(&return_to)
            .await
            .redirect_param("code")
            .is_some()
    );
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn an_old_sign_in_at_the_provider_does_not_allow_a_change_of_factors() {
    let (realm, node) = federation().await;
    // The passkey is not there, which only someone who is confirmed gets to hear.
    for (account, status) in [(unique("recent"), 404), (unique("stale"), 200)] {
        let login = linked_user(realm, "oidc", &format!("{account}@upstream.test")).await;
        let browser = node.http();
        let way_back = visit_provider(&browser, &login, &account, "").await;
        assert!(is_signed_in_after(&browser, &way_back).await);
        let removal = browser
            .post("/ui/account/passkey/remove")
            .form([("id", "x")]);
        removal.await.expect(status);
    }
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn the_provider_is_sent_the_max_age_and_a_sign_in_that_meets_it_is_accepted() {
    let (realm, node) = federation().await;
    let client = node.admin().await.create_client(json!({})).await;
    for (max_age, is_met) in [("7200", true), ("600", false)] {
        let (browser, account) = (node.http(), unique("stale"));
        let login = linked_user(realm, "oidc", &format!("{account}@upstream.test")).await;
        let page = browser.authorize(&client, "openid");
        let [return_to, demand] = hidden_fields(page.query([("max_age", max_age)])).await;

        let form = [("username", &*login), ("password", ""), ("demand", &demand)];
        let leave = browser.post("/ui/login").form(form).await;
        assert_eq!(leave.redirect_param("max_age").as_deref(), Some(max_age));
        assert_eq!(leave.redirect_param("prompt"), None);

        let way_back = visit_with(&browser, &login, &account, ("demand", &demand)).await;
        assert_eq!(is_signed_in_after(&browser, &way_back).await, is_met);
        if is_met {
            let answer = browser.get(&return_to).await;
            assert!(answer.redirect_param("code").is_some(), "{answer:?}");
        }
    }
}

#[tokio::test]
#[ignore = "needs npm, a KDC and 389-ds: run tests/run.sh"]
async fn failed_returns_from_a_provider_are_limited_without_stopping_passwords() {
    let (realm, _) = federation().await;
    let node = realm.node("ipa1").build();
    node.set("server", "auth_rate_limit", 2);
    node.launch().await;
    let login = linked_user(realm, "plain", &unique("gil")).await;
    let mut returns = Vec::new();
    for _ in 0..3 {
        let (browser, form) = (node.http(), [("username", &*login), ("password", "")]);
        let leave = browser.post("/ui/login").form(form).await.expect(303);
        let leave = leave.location();
        let (_, state) = leave
            .query_pairs()
            .find(|(name, _)| name == "state")
            .unwrap();
        let route = format!("/ui/login/upstream/plain?code=wrong&state={state}");
        returns.push((browser, route));
    }
    let mut throttled = Vec::new();
    for (browser, route) in returns {
        throttled.push(browser.get(&route).await.status == 429);
    }
    assert_eq!(throttled, [false, false, true]);
    node.http().sign_in("alice", SECRET).await.expect(200);
}
