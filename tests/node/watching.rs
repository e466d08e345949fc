//! Metrics, alert rules and logs.

use serde_json::{Value, json};

use super::{example, project_file};
use crate::harness::*;

/// The value of the first series that starts with `series`.
#[track_caller]
pub fn sample(metrics: &str, series: &str) -> f64 {
    let line = metrics.lines().find(|line| line.starts_with(series));
    assert!(line.is_some(), "no {series} in\n{metrics}");
    line.unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

#[tokio::test]
async fn metrics_count_what_happened_and_have_all_that_the_alerts_use() {
    let cluster = (Cluster::builder(2).mode("strict").each(NodeBuilder::tls))
        .toml("[cluster]\nquorum_timeout_ms = 30000\n[[rbac.role]]\nname = 'monitor'\npermissions = ['metrics:read']")
        .start()
        .await;
    let (admin, http) = (cluster[0].admin().await, cluster[0].http());
    let scraper = admin
        .create_client(json!({ "roles": ["monitor"], "grant_types": ["client_credentials"] }))
        .await;
    let app = admin.create_client(json!({})).await;
    let token_of = async |client| {
        http.client_credentials(client)
            .await
            .expect(200)
            .field("access_token")
    };
    let (token, unprivileged) = (token_of(&scraper).await, token_of(&app).await);
    http.refresh(&app, "nonsense").await.expect(400);
    http.sign_in("admin", "wrong").await.expect(401);

    http.get("/metrics").await.expect(401);
    assert!(matches!(
        http.get("/metrics").bearer(&unprivileged).await.status,
        401 | 403
    ));
    let metrics = http.get("/metrics").bearer(&token).await.expect(200).text();
    for (series, value) in [
        (
            r#"kith_grants_total{grant_type="client_credentials",outcome="issued"}"#,
            2.0,
        ),
        (
            r#"kith_grants_total{grant_type="refresh_token",outcome="refused"}"#,
            1.0,
        ),
        (
            r#"kith_http_requests_total{route="/api/auth",status="401"}"#,
            1.0,
        ),
        (
            r#"kith_http_request_duration_seconds_count{route="/token"}"#,
            3.0,
        ),
        (r#"kith_state_records{map="clients"}"#, 2.0),
        (r#"kith_peer_up{peer="node1"}"#, 1.0),
        ("kith_ready", 1.0),
    ] {
        assert_eq!(sample(&metrics, series), value, "{series}");
    }
    for series in [
        "kith_gossip_bytes_total",
        "kith_database_bytes",
        r#"kith_votes_total{outcome="approved"}"#,
    ] {
        assert!(sample(&metrics, series) > 0.0, "{series}");
    }
    let (rules, manual) = (
        example("contrib/prometheus/alerts.yml", &[]),
        example("docs/guides/monitoring.md", &[]),
    );
    let words = rules.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    for name in words.filter(|word| word.starts_with("kith_")) {
        sample(&metrics, name);
    }
    for name in metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next())
    {
        assert!(manual.contains(name), "{name} is not documented");
    }
}

#[tokio::test]
#[ignore = "needs promtool: run tests/run.sh"]
async fn prometheus_takes_the_metrics_and_the_alert_rules() {
    let folder = scratch();
    let file = folder.path().join("metrics");
    let metrics = Cluster::shared().await[0]
        .admin()
        .await
        .get("/metrics")
        .await
        .expect(200);
    std::fs::write(&file, metrics.body).unwrap();
    // This is Prometheus's own parser for the format, which needs a time on every sample.
    let timed: String = (std::fs::read_to_string(&file).unwrap().lines())
        .map(|line| {
            if line.starts_with('#') {
                format!("{line}\n")
            } else {
                format!("{line} 1\n")
            }
        })
        .collect();
    std::fs::write(&file, timed).unwrap();
    let mut import = command("promtool");
    import
        .args(["tsdb", "create-blocks-from", "openmetrics"])
        .arg(&file)
        .arg(folder.path().join("blocks"));
    run(import).await.success();

    let mut rules = command("promtool");
    rules
        .args(["test", "rules"])
        .arg(project_file("tests/node/alerts.test.yml"));
    run(rules).await.success();
}

#[tokio::test]
async fn json_logs_record_sign_ins_failures_and_changes_by_request_and_hold_no_secret() {
    let node = Node::builder()
        .toml("[log]\nformat = 'json'\nlevel = 'debug'")
        .start()
        .await;
    let admin = node.http();
    let failed = admin
        .sign_in("admin", "a-wrong-password")
        .header("x-request-id", "forged")
        .await
        .expect(401);
    let signed_in = admin.sign_in("admin", PASSWORD).await.expect(200);
    let changed = admin
        .post("/api/admin/clients")
        .json(json!({ "client_id": "logged" }))
        .await
        .expect(201);
    let app = admin.create_client(json!({})).await;
    let code = admin.code(&app, "openid").await;
    let tokens = admin.redeem(&app, &code).await.expect(200);

    let logs = node.logs();
    let lines: Vec<Value> = logs
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_ne!(failed.header("x-request-id"), Some("forged"));
    for (reply, mention) in [
        (&failed, "admin"),
        (&signed_in, "admin"),
        (&changed, "logged"),
    ] {
        let id = reply.header("x-request-id").unwrap();
        let records = |line: &&Value| line["request_id"] == id && line["level"] != "DEBUG";
        let line = lines
            .iter()
            .find(records)
            .unwrap_or_else(|| panic!("no record of {reply:?}"));
        assert!(
            line.as_object()
                .unwrap()
                .values()
                .any(|value| value == mention),
            "{line}"
        );
        assert_eq!(line["address"], "127.0.0.1");
    }
    let cookie = admin.cookies().remove(0);
    let issued = ["access_token", "refresh_token"].map(|name| tokens.field(name));
    for secret in [
        PASSWORD,
        "a-wrong-password",
        &app.secret,
        &code,
        &issued[0],
        &issued[1],
        cookie.value(),
    ] {
        assert!(!logs.contains(secret), "the log holds {secret}");
    }
}

#[tokio::test]
async fn a_callers_text_cannot_forge_a_log_line() {
    let node = Node::shared().await;
    node.http()
        .sign_in("mallory\nFORGED \u{1b}[2J", "wrong")
        .await
        .expect(401);
    let logs = node.logs();
    assert!(
        !logs.contains('\u{1b}') && !logs.to_uppercase().contains("\nFORGED"),
        "{logs}"
    );
}
