//! Reaching the directory, and doing without it.

use std::time::Duration;

use serde_json::json;
use tokio::task::JoinSet;

use super::realm::*;
use crate::harness::*;

#[tokio::test]
#[ignore = "needs a KDC and 389-ds: run tests/run.sh"]
async fn starttls_and_the_local_socket_carry_a_user_in_600_groups() {
    let realm = realm().await;
    let login = realm.new_user("").await;
    let groups = (0..600).map(|n| format!("memberOf: {}\n", group_dn(&format!("{login}-{n}"))));
    let (dn, groups) = (user_dn(&login), groups.collect::<String>());
    realm
        .apply(&format!(
            "dn: {dn}\nchangetype: modify\nadd: memberOf\n{groups}"
        ))
        .await;

    let node = realm.node("ipa1").build();
    let socket = realm.path("ldapi").replace('/', "%2F");
    for uri in [
        format!("ldap://127.0.0.1:{}", realm.ldap),
        format!("ldapi://{socket}"),
    ] {
        node.set("ipa", "uri", uri);
        node.start().await;
        let seen = profile(&signed_in(&node, &login).await).await;
        assert_eq!(seen["groups"].as_array().unwrap().len(), 600);
        node.stop().await;
    }
}

#[tokio::test]
#[ignore = "needs a KDC and 389-ds: run tests/run.sh"]
async fn no_password_goes_to_a_directory_whose_certificate_is_not_trusted() {
    let realm = realm().await;
    let login = realm.new_user("").await;
    let toml = format!(
        "[ipa]\nuri = 'ldap://127.0.0.1:{}'\ntls_ca_cert = 'ca.pem'",
        realm.ldap
    );
    let node = realm.node("ipa1").toml(&toml).start().await;
    node.http().sign_in(&login, SECRET).await.expect(503);
    assert_eq!(realm.binds_of(&login), 0);
}

#[tokio::test]
#[ignore = "needs a KDC and 389-ds: run tests/run.sh"]
async fn a_dropped_connection_a_hung_replica_and_a_total_outage_cost_no_refresh_token() {
    let realm = realm().await;
    let first = Proxy::to([realm.ldaps.number()]).await;
    let second = Proxy::to([realm.ldaps.number()]).await;
    let node = realm
        .node("ipa1")
        .toml("tokens.refresh_grace_secs = 0")
        .build();
    let uris = [&first, &second].map(|proxy| format!("ldaps://127.0.0.1:{}", proxy.port()));
    node.set("ipa", "uri", uris.to_vec());
    second.cut();
    node.start().await;
    let client = node.admin().await.create_client(json!({})).await;
    let bob = signed_in(&node, "bob").await;
    let token = bob.tokens(&client, "openid").await.field("refresh_token");

    first.drop_connections();
    signed_in(&node, "bob").await;

    second.heal();
    first.hang();
    signed_in(&node, "bob").await;

    first.cut();
    second.cut();
    node.http()
        .sign_in("bob", SECRET)
        .await
        .expect_error(503, "temporarily_unavailable");
    eventually("the cached user is too old", async || {
        bob.get("/api/auth/profile").await.status == 503
    })
    .await;
    bob.refresh(&client, &token)
        .await
        .expect_error(503, "temporarily_unavailable");

    first.heal();
    bob.refresh(&client, &token).await.expect(200);
    profile(&bob).await;
}

#[tokio::test]
#[ignore = "needs a KDC and 389-ds: run tests/run.sh"]
async fn a_hung_kdc_or_directory_holds_up_only_those_who_need_it() {
    let realm = realm().await;
    let kdc = Proxy::to([realm.kdc.number()]).await;
    let ldaps = Proxy::to([realm.ldaps.number()]).await;
    let krb5 = realm
        .read("krb5.conf")
        .replace(&realm.kdc.to_string(), &kdc.port().to_string());
    let node = (realm
        .node("ipa1")
        .env("KRB5_CONFIG", &realm.new_file(&krb5)))
    .toml(&format!("ipa.uri = 'ldaps://127.0.0.1:{}'", ldaps.port()))
    .build();
    let tickets = realm.kinit_service("host", "web").await;

    for hung in [&kdc, &ldaps] {
        hung.hang();
        node.start().await;
        let mut waiting = JoinSet::new();
        for n in 0..64 {
            waiting.spawn(
                node.http()
                    .sign_in(&format!("waiting{n}"), SECRET)
                    .try_send(),
            );
        }
        let client = node
            .admin()
            .await
            .create_client(super::tickets::kerberos_client())
            .await;
        assert_eq!(
            super::tickets::host_token(&tickets, &node, &client)
                .await
                .status,
            200
        );
        while let Some(reply) = waiting.try_join_next() {
            reply.unwrap().unwrap().expect(503);
        }
        assert!(
            !waiting.is_empty(),
            "the others were served only after these"
        );
        node.kill();
        hung.heal();
    }
}

#[tokio::test]
#[ignore = "needs a KDC and 389-ds: run tests/run.sh"]
async fn the_service_gets_a_new_ticket_when_its_own_has_run_out() {
    let realm = realm().await;
    realm
        .kadmin("modprinc -maxlife 4s HTTP/brief.example.test")
        .await;
    let link = Proxy::to([realm.ldaps.number()]).await;
    let toml = format!("ipa.uri = 'ldaps://127.0.0.1:{}'", link.port());
    let node = realm.node("brief").toml(&toml).start().await;
    let issued = || {
        let is_tgt = |line: &&str| {
            line.contains("ISSUE")
                && line.contains("HTTP/brief.example.test@EXAMPLE.TEST for krbtgt")
        };
        realm.read("log/kdc.log").lines().filter(is_tgt).count()
    };
    signed_in(&node, "carol").await;
    let before = issued();

    tokio::time::sleep(Duration::from_secs(5)).await;
    link.drop_connections();
    signed_in(&node, "carol").await;
    assert!(issued() > before);
}
